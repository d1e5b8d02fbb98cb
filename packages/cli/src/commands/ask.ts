import type { Reply } from "@troupe/core";
import type { Troupe } from "@troupe/troupe";
import { Approver, type AskPerson } from "../approver.ts";
import { exitCodes, isUsageError, usageError } from "../exit-code.ts";
import { commandAdvice } from "../flow/wait-notices.ts";
import { follow } from "../follow.ts";
import { type Host, type HostOptions, isShared, remoteOf, withOwnTroupe, withServer } from "../host.ts";
import type { Context } from "../lifetime.ts";
import { LogView } from "../output/log-view.ts";
import { exactJson } from "../output/plain-text.ts";
import { showFooter, showSpentOn } from "../output/view.ts";
import { loadProject } from "../project.ts";
import { type QuestionOptions, readQuestion } from "../question.ts";
import type { Recording } from "../recording.ts";
import { exitCodeFor } from "../verdict.ts";

interface AskOptions extends HostOptions, QuestionOptions {
  json?: boolean;
  context?: object;
  quiet?: boolean;
  timeout?: number;
  record?: string;
  replay?: string;
}

export async function ask(typedName: string, words: string[], options: AskOptions, context: Context): Promise<number> {
  const recording = await recordingFor(options);
  const run = (troupe: Troupe, host: Host) => askOnce(troupe, host, typedName, words, options, context, recording);
  const remote = recording ? undefined : await remoteOf(options, context);
  if (remote) return withServer(remote, context, run);

  const project = await loadProject(options, context);
  const namesConversation =
    options.conversation !== undefined ||
    (typedName.includes("#") && !Object.hasOwn(Object(project.config.ensembles), typedName));
  if (!namesConversation && typeof options.store === "string")
    throw usageError("An ephemeral ask keeps nothing. Give --conversation, or leave --store out.");
  const store = namesConversation && options.replay === undefined ? options.store : false;
  if (recording && (store ?? project.config.store))
    throw usageError("A recording cannot hold what a stored conversation remembers. Add --no-store.");
  return withOwnTroupe(project, { store, lazy: true, wrapBackend: recording?.wrapBackend }, context, run);
}

async function recordingFor({ record, replay, url, restate }: AskOptions): Promise<Recording | undefined> {
  if ((url ?? restate) !== undefined && (record ?? replay) !== undefined)
    throw usageError("--record and --replay run the ensemble here, so they cannot go with --url or --restate.");
  if (record !== undefined) return (await import("../recording.ts")).recordTo(record);
  return replay === undefined ? undefined : (await import("../recording.ts")).replayFrom(replay);
}

async function askOnce(
  troupe: Troupe,
  host: Host,
  typedName: string,
  words: string[],
  options: AskOptions,
  context: Context,
  recording: Recording | undefined,
): Promise<number> {
  const { screen, signal } = context;
  const { json, quiet, timeout, expectVerdict } = options;
  const { name, agent, conversation, prompt } = await readQuestion(troupe, typedName, words, options, context);
  const isLive = screen.isLive && !json && !quiet;
  const view = isLive
    ? new (await import("../output/live-view.ts")).LiveView(screen, name)
    : new LogView(screen, name, { quiet });
  const target = conversation === undefined ? { ephemeral: true } : { conversation };
  const timeoutMs = timeout && Math.round(timeout * 1000);
  const events = troupe.stream(name, prompt, { ...target, agent, signal, timeoutMs, context: options.context });
  const hasPerson = process.stdin.isTTY && process.stderr.isTTY && !process.stdin.readableEnded;
  const approver = new Approver(troupe, screen, hasPerson ? askAtTerminal : undefined);
  const finishRecording = () => {
    const note = recording?.finish();
    if (note && !quiet) screen.note(note);
  };

  const advice = isShared(host) ? commandAdvice(name, options) : () => unreachable;
  const reply: Reply = await follow(events, { troupe, screen, name, view, approver, advice }).catch((thrown) => {
    if (!quiet) showSpentOn(screen, thrown);
    if (!isUsageError(thrown)) finishRecording();
    throw thrown;
  });
  finishRecording();
  if (json) screen.print(exactJson(reply, 2));
  else view.answer(reply);
  showFooter(screen, reply, quiet);
  if (expectVerdict === undefined) return exitCodes.done;
  return exitCodeFor(expectVerdict, await troupe.status(name), reply.details, screen);
}

const unreachable = "No other command can send it here. Ask at a terminal, or ask a troupe serve with --url.";

const askAtTerminal: AskPerson = async (question, signal) => {
  const { LineEditor } = await import("../repl/line-editor.ts");
  // The editor puts the terminal in raw mode, where Ctrl-C sends no SIGINT, so emit the signal ourselves.
  const editor = new LineEditor(process.stderr, () => process.emit("SIGINT", "SIGINT"));
  try {
    return await editor.question(question, signal);
  } finally {
    editor.close();
  }
};
