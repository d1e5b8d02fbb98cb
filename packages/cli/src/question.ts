import { addAbortSignal } from "node:stream";
import type { Prompt } from "@troupe/core";
import type { Troupe } from "@troupe/troupe";
import { decodeText } from "@troupe/troupe/text-files";
import { type Address, resolveAddress } from "./address.ts";
import { promptWith, readAttachment } from "./attachment.ts";
import type { Context } from "./lifetime.ts";
import { readAll } from "./read-input.ts";

export interface QuestionOptions {
  attach?: string[];
  agent?: string;
  conversation?: string;
}

/** What `troupe ask` or `troupe tell` is to send, and where. */
export async function readQuestion(
  troupe: Troupe,
  typedName: string,
  words: string[],
  options: QuestionOptions,
  context: Context,
): Promise<Address & { prompt: Prompt }> {
  // Fails on an unknown name now, before anyone types a prompt for it.
  const address = await resolveAddress(troupe, typedName, options);
  const attachments = await Promise.all((options.attach ?? []).map(readAttachment));
  const text = words.length === 0 || words.join() === "-" ? await readPrompt(context) : words.join(" ");
  return { ...address, prompt: promptWith(text, attachments) };
}

async function readPrompt({ screen, signal }: Context): Promise<string> {
  if (process.stdin.isTTY) screen.note("Type the prompt, then Ctrl-D on a line of its own.");
  const bytes = await readAll(addAbortSignal(signal, process.stdin), "Standard input");
  return decodeText(bytes, "standard input").replaceAll("\r\n", "\n").replace(/\n$/, "");
}
