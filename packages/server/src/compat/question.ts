import { attachmentsOf, type Message, type OutputSpec, type Prompt, TroupeError, textOf } from "@troupe/core";

/** Something that tunes an answer without changing its kind, under the name that the client gave it. */
export interface Setting {
  field: string;
  override: "temperature" | "maxOutputTokens" | "reasoningEffort" | "verbosity";
  value: string | number | null | undefined;
}

/** A request of any compatible API, in Troupe's terms. */
export interface Question {
  ensemble: string;
  /** The whole history. It ends with what is being asked. */
  messages: readonly Message[];
  /** Without one, it runs in a throwaway. */
  conversation?: string;
  agent?: string;
  output?: OutputSpec;
  stop?: readonly string[];
  /** Keeps tagged thought out of the answer's text. With `show`, the answer has it beside the text, with all other reasoning. */
  thought?: "show" | "hide";
  settings: readonly Setting[];
  /** The request's fields that no ensemble acts on. */
  unused: readonly string[];
}

export const anyJsonObject: OutputSpec = { type: "object" };

const isEmpty = (content: Prompt) => !/\S/.test(textOf(content)) && attachmentsOf(content).length === 0;

/** The prompt is the last message that is not a system message. Providers refuse empty ones, so those are left out. */
export function splitHistory(history: readonly Message[]): { prompt: Prompt; messages: Message[] } {
  const said = history.filter(({ role, content }) => role === "user" || !isEmpty(content));
  const at = said.findLastIndex(({ role }) => role !== "system");
  const last = said[at];
  if (last?.role !== "user") {
    const why = last ? "An ensemble cannot continue an assistant message" : "There is nothing to answer";
    throw new TroupeError("invalid_input", `${why}. End the messages with one from the user.`);
  }
  return { prompt: last.content, messages: said.filter(({ content }, index) => index !== at && !isEmpty(content)) };
}

/** Members have tools of their own, so the calls in a history reach them as text. */
export const retoldCall = (name: string, input: string): Message => ({
  role: "assistant",
  content: `[Called the tool ${name} with ${input}]`,
});

export const retoldResult = (output: string): Message => ({ role: "user", content: `[The tool returned: ${output}]` });

/** The fields of `body` that hold something and are not in `known`. */
export function unusedFields(body: object, known: object, prefix = ""): string[] {
  return Object.entries(body).flatMap(([field, value]) =>
    value === null || Object.hasOwn(known, field) ? [] : prefix + field,
  );
}
