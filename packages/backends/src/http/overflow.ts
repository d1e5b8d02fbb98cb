import type { ProviderError } from "./provider-error.ts";

/** How servers say that a request does not fit the model's context. */
const wordings: readonly RegExp[] = [
  /context.(length|window|size|limit)/i, // OpenAI, llama.cpp, LM Studio, Ollama, Mistral, MiniMax
  /(prompt|input|conversation|history) (is |was )?too (long|large)|request_too_large|document_text_limit/i, // Anthropic, Bedrock
  /max(imum)?.(model|seq(uence)?).len/i, // vLLM, TensorRT-LLM, ExLlama
  /range of input length/i, // DashScope
  /(allowed|max(imum)?) (input|prompt) (length|tokens)/i, // OpenRouter, xAI, SGLang, Bedrock
  /too many (input|prompt|total text) (tokens|bytes)/i, // Bedrock
  /too many tokens\W{1,3}(the )?(total number|size limit)/i, // Cohere
  /`inputs` (tokens \+ `max_new_tokens` must be|must have less than)/i, // TGI, Together
  /model token limit|too large for model|reduce the length of the messages/i, // Kimi, Mistral, Groq
  /exceeds? the (available )?context\b|context (overflow|is full)/i, // llama.cpp, LM Studio
  /prompt exceeds|prompt tokens limit exceeded/i, // Z.ai, OpenRouter
  // Gemini, Copilot, and the many servers with a wording of their own.
  /\b(input|prompt|messages?)\W{1,3}(token|length|\d+ tokens)[^.]{0,80}?\b(exceed|(long|great|larg)er than|above|over the|too long)/i,
  /\b(input|prompt) token count\b.{0,80}\bsupports? (up to|only|at most)/i, // Vertex
  /\btokens?\b[^.]{0,60}?\b(exceeds?|(more|greater) than|above|over) (what )?(the|this) model('s (limit|max|capacity)| (supports|allows|accepts|can))/i,
];

/** Errors with similar words that are really about a rate limit or an unsupported setting. */
const otherCauses =
  /rate.?limit|too.?many.?requests|throttl|\b(per|\/) ?(sec(ond)?|min(ute)?|hour|day)\b|\b[tr]p[md]\b|(unknown|unsupported|unrecognized) (request )?(parameter|argument|field)/i;

const outputLimit = /\bmax_(?:new_|completion_|output_)?tokens\b/i;
const requestedOutput: readonly RegExp[] = [
  /(\d{1,9}) (?:in the (?:completion|output)|(?:tokens )?for the completion|output tokens|`max_new_tokens`)/i,
  /\bmax_(?:new_|completion_|output_)?tokens\W{1,4}(?:is too large: |of )?(\d{1,9})/i,
  /\d \+ (\d{1,9}) > \d/,
];
const contextSize: readonly RegExp[] = [
  /\d \+ \d{1,9} > (\d{1,9})/,
  /(?:context.(?:length|window|size)|(?:model|seq(?:uence)?).len(?:gth)?|model's (?:limit|maximum)|must be <=)(?: is| of)?(?: only)?\W{1,3}(\d{1,9})/i,
];

/**
 * Tells which part of a request is too large for the model's context, if the error is about that. `output` means that
 * the output limit alone is too large, so a shorter history would not help.
 */
export function overflowIn({ searchText }: ProviderError): "input" | "output" | undefined {
  if (otherCauses.test(searchText) || !wordings.some((wording) => wording.test(searchText))) return undefined;
  const [output, size] = [firstNumber(requestedOutput, searchText), firstNumber(contextSize, searchText)];
  if (output !== undefined && size !== undefined) return output >= size ? "output" : "input";
  const namesInput = /input|prompt|message|context_length_exceeded/i.test(searchText);
  return outputLimit.test(searchText) && !namesInput ? "output" : "input";
}

function firstNumber(patterns: readonly RegExp[], text: string): number | undefined {
  const ungrouped = text.replace(/(?<=\d),(?=\d{3}\b)/g, "");
  const digits = patterns.map((pattern) => pattern.exec(ungrouped)?.[1]).find(Boolean);
  return digits === undefined ? undefined : Number(digits);
}
