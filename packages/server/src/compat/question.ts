import { attachmentsOf, type Message, type OutputSpec, type Prompt, TroupeError, textOf } from "@troupe/core";

/** A tuning parameter. `field` is its name in the client's request, and `override` is Troupe's name for it. */
export interface Setting {
  field: string;
  override: "temperature" | "maxOutputTokens" | "reasoningEffort" | "verbosity";
  value: string | number | null | undefined;
}

/** An OpenAI or Ollama request, translated into Troupe's terms. */
export interface Question {
  ensemble: string;
  /** The whole history, ending with the message to answer. */
  messages: readonly Message[];
  /** If omitted, the request runs in an ephemeral conversation. */
  conversation?: string;
  agent?: string;
  output?: OutputSpec;
  stop?: readonly string[];
  /** If set, `<think>` blocks are removed from the answer. With `show`, all reasoning is returned separately. */
  thought?: "show" | "hide";
  settings: readonly Setting[];
  /** The request's fields that no ensemble acts on. */
  unused: readonly string[];
}

export const anyJsonObject: OutputSpec = { type: "object" };

const isEmpty = (content: Prompt) => !/\S/.test(textOf(content)) && attachmentsOf(content).length === 0;

/** Takes the last non-system message as the prompt. Drops empty earlier messages, which providers reject. */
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

/** Renders a tool call from the client's history as text, because members do not have the client's tools. */
export const toolCallAsText = (name: string, input: string): Message => ({
  role: "assistant",
  content: `[Called the tool ${name} with ${input}]`,
});

export const toolResultAsText = (output: string): Message => ({
  role: "user",
  content: `[The tool returned: ${output}]`,
});

/** Lists the fields of `body` that are not null and are not keys of `known`. */
export function unusedFields(body: object, known: object, prefix = ""): string[] {
  return Object.entries(body).flatMap(([field, value]) =>
    value === null || Object.hasOwn(known, field) ? [] : prefix + field,
  );
}
