import type { CallContext } from "../call.ts";

/** Models whose chat template puts the opening thinking tag in the prompt, so they write only the closing tag. */
const knownToPrefill = /deepseek-r1|qwq|qwen3.*thinking/i;
/** Text is held back while a lone closing tag is expected. That stops after this many answers in a row without one. */
const answersToForget = 3;

function answersExpected({ capabilities, target }: CallContext): number {
  const atFirst = () => (knownToPrefill.test(target.options.model) ? answersToForget : 0);
  return capabilities.prefilledAnswers.get(target.id) ?? atFirst();
}

/** Whether the model's next text is likely to begin with thinking that has no opening tag. */
export const expectsPrefilled = (context: CallContext): boolean => answersExpected(context) > 0;

/** Whether nothing is known yet about a model whose server may pass its text on unparsed. */
export const mayBePrefilled = ({ capabilities, target }: CallContext): boolean =>
  target.backend !== "anthropic" && !target.endpoint.isOpenAI && !capabilities.prefilledAnswers.has(target.id);

/** Remembers whether an answer began with thinking that had no opening tag. */
export function notePrefilled(context: CallContext, prefilled: boolean): void {
  const expected = prefilled ? answersToForget : Math.max(answersExpected(context) - 1, 0);
  context.capabilities.prefilledAnswers.set(context.target.id, expected);
}
