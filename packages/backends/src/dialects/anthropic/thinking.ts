import { TroupeError } from "@troupe/core";
import type { Wire } from "../../http/wire.ts";
import type { ModelRequest } from "../dialect.ts";

/** Models up to 4.5 think within a budget of tokens. Later ones take an effort. */
const budgeted = /claude-(3-|(sonnet|opus|haiku)-4([-.][0-5])?($|[-@]\d{8}|-[a-z]))/;
/** These models reject `thinking: disabled`. Their lowest setting, `between_tools`, only thinks between tool calls. */
const thinksBetweenTools = /claude-sonnet-5[-.]5\b/;
const budgets = new Map(
  Object.entries({ minimal: 1024, low: 2048, medium: 8192, high: 16_384, xhigh: 24_576, max: 24_576 }),
);
const leastBudget = 1024;

export function thinkingSettings(request: ModelRequest): {
  maxTokens: number;
  thinking?: Wire;
  effort?: string;
} {
  const { model, reasoningEffort, maxOutputTokens } = request;
  const maxTokens = maxOutputTokens ?? defaultMaxTokens(request);
  if (reasoningEffort === undefined) return { maxTokens };
  if (reasoningEffort === "none") {
    return { maxTokens, thinking: { type: thinksBetweenTools.test(model) ? "between_tools" : "disabled" } };
  }
  if (!budgeted.test(model)) {
    const effort = reasoningEffort === "minimal" ? "low" : reasoningEffort;
    return { maxTokens, thinking: { type: "adaptive" }, effort };
  }
  const budget = budgets.get(reasoningEffort);
  if (budget === undefined) {
    const message = `reasoningEffort is "${reasoningEffort}". For ${model}, use none, ${[...budgets.keys()].join(", ")}.`;
    throw new TroupeError("invalid_config", message);
  }
  if (maxTokens <= leastBudget) {
    const message = `${model} thinks with at least ${leastBudget} tokens. Raise maxOutputTokens, or drop reasoningEffort.`;
    throw new TroupeError("invalid_config", message);
  }
  // Thinking counts against `max_tokens`, so a quarter of that limit is kept for the answer.
  const fitted = Math.max(leastBudget, Math.min(budget, Math.floor(maxTokens * 0.75)));
  return { maxTokens, thinking: { type: "enabled", budget_tokens: fitted } };
}

/** The default for `max_tokens`. Anthropic requires the field, and rejects a value above the model's own limit. */
function defaultMaxTokens({ model, reasoningEffort, quirks }: ModelRequest): number {
  if (/claude-3-(haiku|sonnet|opus)/.test(model)) return 4096;
  if (!model.includes("claude") || /claude-3[-.]5/.test(model)) return 8192;
  // Thinking counts against the limit, and at the highest efforts a thought alone can pass 32,000 tokens.
  const thinksLong = reasoningEffort === "xhigh" || reasoningEffort === "max";
  return thinksLong && !quirks.has("noLongOutput") ? 64_000 : 32_000;
}
