import { type ErrorCode, errorCodes, isPlainObject, type Outcome } from "@troupe/core";
import { z } from "zod";
import type { Item } from "./input.ts";

const money = z.looseObject({ input: z.string(), output: z.string(), cachedDiscount: z.string(), total: z.string() });

/** The fields of an output row that a later run reads in order to resume the batch. */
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
  /** The number of the line's latest attempt, counted across runs, or 0 if it could not be parsed. Part of its idempotency key. */
  attempt: z.int().min(0),
  key: z.string(),
});

export type Row = z.infer<typeof rowSchema>;

/** Every row starts with this text, which distinguishes a row that a crash truncated from unrelated content. */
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

/** A vote's verdict, which is null if its members did not agree. Undefined for a row that no vote answered. */
export const verdictOf = ({ details }: Row) => (isPlainObject(details) ? details.verdict : undefined);

const outages: readonly ErrorCode[] = ["auth", "quota", "connection", "store_error", "stopped"];

/** A run stops after this many failures in a row that `isOutage` accepts. */
export const maxOutagesInARow = 20;

/** Whether the row failed for a reason that would fail every line. A 404 means a wrong model or URL. */
export const isOutage = ({ error }: Row) =>
  error !== undefined && (outages.includes(error.code) || error.status === 404);

/** Whether the row's failure was not the line's fault, so that the next run should ask the line again. */
export const shouldRetry = (row: Row) =>
  isOutage(row) || row.error?.retryable === true || row.error?.code === "cancelled";
