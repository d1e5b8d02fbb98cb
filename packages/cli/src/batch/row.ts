import { type ErrorCode, errorCodes, type Outcome } from "@troupe/core";
import { z } from "zod";
import type { Item } from "./input.ts";

const money = z.looseObject({ input: z.string(), output: z.string(), cachedDiscount: z.string(), total: z.string() });

/** What a later run has to know of a line of the output. */
export const rowSchema = z.looseObject({
  line: z.int(),
  status: z.enum(["completed", "failed"]),
  error: z
    .looseObject({
      code: z.enum(errorCodes),
      message: z.string(),
      retryable: z.boolean(),
      status: z.number().optional(),
    })
    .optional(),
  cost: money.nullish(),
  stopReason: z.string().optional(),
  /** How many runs have asked it. None, for a line that could not be read. */
  attempt: z.int().min(0),
  key: z.string(),
});

export type Row = z.infer<typeof rowSchema>;

/** Every row starts so, which is how one that a crash cut short is told from someone else's text. */
export const rowStart = '{"line":';

export function rowOf({ line, id, prompt }: Item, key: string, attempt: number, outcome: Outcome): Row {
  const asked = { line, id, prompt, status: outcome.status };
  if (outcome.status === "completed") {
    const { turns: _, citations, cost, ...reply } = outcome.reply;
    return { ...asked, ...reply, ...(citations.length > 0 && { citations }), cost: cost && { ...cost }, attempt, key };
  }
  const { partial, ...error } = outcome.error.toJSON();
  const spent = partial && { usage: partial.usage, cost: partial.cost && { ...partial.cost } };
  return { ...asked, error: { ...error, retryable: outcome.error.retryable }, ...spent, attempt, key };
}

const outages: readonly ErrorCode[] = ["auth", "quota", "connection", "store_error", "stopped"];

/** Whether it failed as any other line would have. A 404 is a wrong model or URL. */
export const metOutage = ({ error }: Row) =>
  error !== undefined && (outages.includes(error.code) || error.status === 404);

/** Whether the failure says nothing about the line, so that it is still to do. */
export const isStillToDo = (row: Row) =>
  metOutage(row) || row.error?.retryable === true || row.error?.code === "cancelled";
