import type { Reply } from "@troupe/core";
import type { Troupe } from "@troupe/troupe";
import { Approver, type AskPerson } from "../approver.ts";
import { exitCodes, isUsageError, usageError } from "../exit-code.ts";
import { follow } from "../follow.ts";
import { exitCodeFor } from "../gate.ts";
import { type HostOptions, remoteOf, withOwnTroupe, withServer } from "../host.ts";
import type { Context } from "../lifetime.ts";
import { LogView } from "../output/log-view.ts";
import { exactJson } from "../output/plain-text.ts";
import { showFooter, showSpentOn } from "../output/view.ts";
import { loadProject } from "../project.ts";
import { type QuestionOptions, readQuestion } from "../question.ts";
import type { Tape } from "../tape.ts";

interface AskOptions extends HostOptions, QuestionOptions {
  json?: boolean;
  quiet?: boolean;
  timeout?: number;
  record?: string;
  replay?: string;
}

export async function ask(typedName: string, words: string[], options: AskOptions, context: Context): Promise<number> {
  const tape = await tapeFor(options);
  const run = (troupe: Troupe) => askOnce(troupe, typedName, words, options, context, tape);
  const remote = tape ? undefined : await remoteOf(options, context);
  if (remote) return withServer(remote, context, run);

  const project = await loadProject(options, context);
  const namesConversation =
    options.conversation !== undefined ||
    (typedName.includes("#") && !Object.hasOwn(Object(project.config.ensembles), typedName));
  if (!namesConversation && typeof options.store === "string")
    throw usageError("An ephemeral ask keeps nothing. Give --conversation, or leave --store out.");
  const store = namesConversation && options.replay === undefined ? options.store : false;
  if (tape && (store ?? project.config.store))
    throw usageError("A recording cannot hold what a stored conversation remembers. Add --no-store.");
  return withOwnTroupe(project, { store, lazy: true, wrapBackend: tape?.wrapBackend }, context, run);
}

async function tapeFor({ record, replay, url, restate }: AskOptions): Promise<Tape | undefined> {
  if ((url ?? restate) !== undefined && (record ?? replay) !== undefined)
    throw usageError("--record and --replay run the ensemble here, so they cannot go with --url or --restate.");
  if (record !== undefined) return (await import("../tape.ts")).recordTo(record);
  return replay === undefined ? undefined : (await import("../tape.ts")).replayFrom(replay);
}

async function askOnce(
  troupe: Troupe,
  typedName: string,
  words: string[],
  options: AskOptions,
  context: Context,
  tape: Tape | undefined,
): Promise<number> {
  const { screen, signal } = context;
  const { json, quiet, timeout, expectVerdict } = options;
  const { name, agent, conversation, prompt } = await readQuestion(troupe, typedName, words, options, context);
  const isLive = screen.isLive && !json && !quiet;
  const view = isLive
    ? new (await import("../output/live-view.ts")).LiveView(screen, name)
    : new LogView(screen, name, { quiet });
  const place = conversation === undefined ? { ephemeral: true } : { conversation };
  const timeoutMs = timeout && Math.round(timeout * 1000);
  const events = troupe.stream(name, prompt, { ...place, agent, signal, timeoutMs });
  const hasPerson = process.stdin.isTTY && process.stderr.isTTY && !process.stdin.readableEnded;
  const approver = new Approver(troupe, screen, hasPerson ? askAtTerminal : undefined);
  const finishTape = () => {
    const remark = tape?.finish();
    if (remark && !quiet) screen.note(remark);
  };

  const reply: Reply = await follow(events, view, approver).catch((thrown) => {
    if (!quiet) showSpentOn(screen, thrown);
    if (!isUsageError(thrown)) finishTape();
    throw thrown;
  });
  finishTape();
  if (json) screen.print(exactJson(reply, 2));
  else view.answer(reply);
  showFooter(screen, reply, quiet);
  return expectVerdict === undefined ? exitCodes.done : exitCodeFor(expectVerdict, name, reply.details, screen);
}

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
