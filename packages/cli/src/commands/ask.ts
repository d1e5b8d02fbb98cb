import { addAbortSignal } from "node:stream";
import type { Reply } from "@troupe/core";
import { decodeText } from "@troupe/troupe";
import { findAddress } from "../address.ts";
import { Approver, type AskPerson } from "../approver.ts";
import { promptWith, readAttachment } from "../attachment.ts";
import { follow } from "../follow.ts";
import type { Context } from "../lifetime.ts";
import { LogView } from "../output/log-view.ts";
import { exactJson } from "../output/plain-text.ts";
import { showFooter, showSpentOn, warnIfCut } from "../output/view.ts";
import { type ProjectOptions, withTroupe } from "../project.ts";
import { readAll } from "../read-input.ts";

interface AskOptions extends ProjectOptions {
  json?: boolean;
  quiet?: boolean;
  attach?: string[];
  agent?: string;
  conversation?: string;
}

export function ask(typedName: string, words: string[], options: AskOptions, context: Context): Promise<void> {
  const { screen, signal } = context;
  return withTroupe({ ...options, lazy: true }, context, async (troupe) => {
    const address = findAddress(typedName, await troupe.list()) ?? { name: typedName };
    const { name } = address;
    const { agent = address.agent, conversation = address.conversation, json, quiet } = options;
    // Fails on an unknown name now, before anyone types a prompt for it.
    await troupe.status(name);
    const attachments = await Promise.all((options.attach ?? []).map(readAttachment));
    const text = words.length === 0 || words.join() === "-" ? await readPrompt(context) : words.join(" ");

    const isLive = screen.isLive && !json && !quiet;
    const view = isLive
      ? new (await import("../output/live-view.ts")).LiveView(screen, name)
      : new LogView(screen, name, { quiet });
    const place = conversation === undefined ? { ephemeral: true } : { conversation };
    const events = troupe.stream(name, promptWith(text, attachments), { ...place, agent, signal });
    const hasPerson = process.stdin.isTTY && process.stderr.isTTY && !process.stdin.readableEnded;
    const approver = new Approver(troupe, screen, hasPerson ? askAtTerminal : undefined);

    const reply: Reply = await follow(events, view, approver).catch((thrown) => {
      if (!quiet) showSpentOn(screen, thrown);
      throw thrown;
    });
    if (json) screen.print(exactJson(reply, 2));
    else view.answer(reply);
    warnIfCut(screen, reply);
    if (!quiet) showFooter(screen, reply);
  });
}

async function readPrompt({ screen, signal }: Context): Promise<string> {
  if (process.stdin.isTTY) screen.note("Type the prompt, then Ctrl-D on a line of its own.");
  const bytes = await readAll(addAbortSignal(signal, process.stdin), "Standard input");
  return decodeText(bytes, "standard input").replaceAll("\r\n", "\n").replace(/\n$/, "");
}

const askAtTerminal: AskPerson = async (question, signal) => {
  const { LineEditor } = await import("../repl/line-editor.ts");
  // The editor takes the keyboard, so Ctrl-C no longer arrives as a signal by itself.
  const editor = new LineEditor(process.stderr, () => process.emit("SIGINT", "SIGINT"));
  try {
    return await editor.question(question, signal);
  } finally {
    editor.close();
  }
};
