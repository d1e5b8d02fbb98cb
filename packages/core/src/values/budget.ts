import { z } from "zod";
import { type Cost, isUsd, parseUsd } from "./cost.ts";
import type { Usage } from "./usage.ts";

export const budgetSchema = z
  .strictObject({
    maxCostUsd: z
      .union([z.number(), z.string()])
      .refine((amount) => isUsd(amount) && Number(amount) > 0, "expected an amount of dollars above 0, such as 0.50")
      .describe("US dollars that one request may spend."),
    maxTokens: z.int().min(1).describe("Input and output tokens that one request may use."),
    maxTurns: z.int().min(1).describe("Turns that one request may take, retries included."),
  })
  .partial();

export type Budget = z.infer<typeof budgetSchema>;

export function tighterBudget(a: Budget | undefined, b: Budget | undefined): Budget | undefined {
  if (!a || !b) return a ?? b;
  return {
    maxCostUsd: lesser(a.maxCostUsd, b.maxCostUsd),
    maxTokens: lesser(a.maxTokens, b.maxTokens),
    maxTurns: lesser(a.maxTurns, b.maxTurns),
  };
}

function lesser<Amount extends number | string>(a: Amount | undefined, b: Amount | undefined): Amount | undefined {
  return a === undefined || (b !== undefined && Number(b) < Number(a)) ? b : a;
}

/** Returns the reason if the budget allows no further model call. `turns` includes the turn that would make the call. */
export function whySpent(
  { maxCostUsd, maxTokens, maxTurns }: Budget,
  usage: Usage,
  cost: Cost | null,
  turns: number,
): string | undefined {
  if (maxTurns !== undefined && turns > maxTurns) return `it needs more turns than maxTurns (${maxTurns})`;
  const tokens = usage.inputTokens + usage.outputTokens;
  if (maxTokens !== undefined && tokens >= maxTokens) return `it used ${tokens} tokens, and maxTokens is ${maxTokens}`;
  if (maxCostUsd === undefined) return undefined;
  if (cost === null) return "a model call had no known price, so maxCostUsd cannot be kept";
  return parseUsd(cost.total) >= parseUsd(maxCostUsd)
    ? `it cost $${cost.total}, and maxCostUsd is ${maxCostUsd}`
    : undefined;
}
