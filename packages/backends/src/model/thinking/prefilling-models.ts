import type { CallContext } from "../call.ts";

/** Models whose own chat templates open the thinking tag. */
const knownToPrefill = /deepseek-r1|qwq|qwen3.*thinking/i;
/** Holding text back delays it, so that stops after this many answers in a row without a lone closing tag. */
const answersToForget = 3;
/** Callers can name any number of models, so the number remembered has a limit. */
const mostRemembered = 1000;

/** For each troupe and model, how many more answers are expected to begin inside a thinking block. */
const expected = new WeakMap<CallContext["capabilities"], Map<string, number>>();

function answersExpected({ capabilities, target }: CallContext): number {
  return (
    expected.get(capabilities)?.get(target.id) ?? (knownToPrefill.test(target.options.model) ? answersToForget : 0)
  );
}

/** Whether the model's next text is likely to begin with thinking that has no opening tag. */
export const expectsPrefilled = (context: CallContext): boolean => answersExpected(context) > 0;

/** Whether nothing is known yet about a model whose server may pass its text on unparsed. */
export const mayBePrefilled = ({ capabilities, target }: CallContext): boolean =>
  target.backend !== "anthropic" && !target.endpoint.isOpenAI && !expected.get(capabilities)?.has(target.id);

/** Remembers whether an answer began with thinking that had no opening tag. */
export function notePrefilled(context: CallContext, prefilled: boolean): void {
  const before = answersExpected(context);
  const models = expected.get(context.capabilities) ?? new Map<string, number>();
  if (models.size >= mostRemembered) models.clear();
  expected.set(
    context.capabilities,
    models.set(context.target.id, prefilled ? answersToForget : Math.max(before - 1, 0)),
  );
}
