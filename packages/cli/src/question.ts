import { existsSync, fstatSync, statSync } from "node:fs";
import { addAbortSignal } from "node:stream";
import type { Prompt } from "@troupe/core";
import type { Troupe } from "@troupe/troupe";
import { decodeText } from "@troupe/troupe/text-files";
import { type Address, resolveAddress } from "./address.ts";
import { promptWith, readAttachment } from "./attachment.ts";
import { usageError } from "./exit-code.ts";
import type { Context } from "./lifetime.ts";
import { readAll } from "./read-input.ts";
import { assertCanGive } from "./verdict.ts";

export interface QuestionOptions {
  attach?: string[];
  agent?: string;
  conversation?: string;
  expectVerdict?: string;
}

/** Reads the address and the prompt for `troupe ask` or `troupe tell` from the arguments and standard input. */
export async function readQuestion(
  troupe: Troupe,
  typedName: string,
  words: string[],
  options: QuestionOptions,
  context: Context,
): Promise<Address & { prompt: Prompt }> {
  // Resolve the address first, so that an unknown name fails before the user types a prompt.
  const address = await resolveAddress(troupe, typedName, options);
  if (options.expectVerdict !== undefined) assertCanGive(await troupe.status(address.name), options.expectVerdict);
  const attachments = await Promise.all((options.attach ?? []).map(readAttachment));
  const isTyped = words.length > 0 && words.join() !== "-";
  const text = isTyped ? words.join(" ") : await readPrompt(context);
  const warning = warningAbout(text, isTyped, options.attach ?? []);
  // With --expect-verdict the warning is an error, because a panel could approve input that it never received.
  if (warning && options.expectVerdict !== undefined) throw usageError(warning);
  if (warning) context.screen.warn(warning);
  return { ...address, prompt: promptWith(text, attachments) };
}

/** Returns a warning if the prompt probably lacks something that the user meant to send. */
function warningAbout(text: string, isTyped: boolean, attached: string[]): string | undefined {
  const input = fstatSync(0);
  const isAttached = attached.some((file) => /^\/(?:dev\/stdin|(?:dev|proc\/self)\/fd\/0)$/.test(file));
  const isRedirected = (input.isFIFO() || input.isFile()) && !isAttached;
  if (isRedirected && isTyped)
    return "Standard input is not read when a prompt is given. To send both, add --attach /dev/stdin. If there is nothing to send, add < /dev/null.";
  if (isRedirected && attached.length > 0 && text.trim() === "")
    return "Standard input is empty. To send the attachments alone, add < /dev/null.";
  if (isTyped && attached.length === 0 && /^\S*[./]\S*$/.test(text) && existsSync(text) && statSync(text).isFile())
    return `The prompt is the name ${text}, and not what that file holds. To send the file, write < ${text}.`;
  return undefined;
}

async function readPrompt({ screen, signal }: Context): Promise<string> {
  if (process.stdin.isTTY) screen.note("Type the prompt, then Ctrl-D on a line of its own.");
  const bytes = await readAll(addAbortSignal(signal, process.stdin), "Standard input");
  return decodeText(bytes, "standard input").replaceAll("\r\n", "\n").replace(/\n$/, "");
}
