import type { Request } from "./request.ts";

/**
 * Guesses whether the session of `agent` will get another turn after this one: because its strategy says so, or because
 * the caller named the conversation in order to come back to it. The default conversation often has a single request.
 */
export function expectsAnotherTurn({ conversation, parent }: Request, agent: string): boolean {
  const { strategy, plan } = conversation.ensemble.definition;
  if (strategy.asksAgain?.(plan, agent)) return true;
  if (conversation.info.history !== "keep") return false;
  if (!parent) return conversation.kind === "named";
  return expectsAnotherTurn(parent.request, parent.prefix.slice(0, parent.prefix.indexOf("/")));
}
