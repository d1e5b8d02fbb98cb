import { z } from "zod";
import type { Call } from "../call.ts";
import { refusal } from "../failure.ts";

/** Clients act on one faulty field, so the error names the first. */
export function parseFields<Value>(schema: z.ZodType<Value>, given: unknown): Value {
  const { data, error } = schema.safeParse(given);
  if (!error) return data;
  const [issue] = error.issues;
  const param = z.core.toDotPath(issue?.path ?? []) || undefined;
  const reason = issue?.code === "custom" ? issue.params?.reason : undefined;
  throw refusal(400, "invalid_input", `${param ?? "The request"}: ${issue?.message}`, { param, reason });
}

export const readRequest = async <Value>(call: Call, schema: z.ZodType<Value>): Promise<Value> =>
  parseFields(schema, await call.body(z.unknown()));

export const cannotHonour = (why: string) => ({ error: why, params: { reason: "unsupported_parameter" } });

const asksNothing = (value: unknown) => !value || (typeof value === "object" && Object.keys(value).length === 0);

/** A field that asks for another kind of answer than an ensemble gives. Clients send many such as empty defaults. */
export function unsupported(why: string, isHarmless: (value: unknown) => boolean = () => false) {
  return z
    .unknown()
    .refine((value) => asksNothing(value) || isHarmless(value), cannotHonour(why))
    .optional();
}

export const noClientTools =
  "An ensemble cannot call a client's tools. Leave them out, and give its members tools in the server's config.";

export const noLogprobs = unsupported("An ensemble has no token probabilities. Leave this out.");

/** Reads a lone value as a list of one, so that a fault is reported as precisely either way. */
export function listOr<Element extends z.ZodType>(element: Element, wrap: (text: string) => unknown) {
  return z.preprocess(
    (value) => (typeof value === "string" ? [wrap(value)] : value),
    z.array(element, "expected a string or an array"),
  );
}

/** The limits keep the search for them cheap. */
export const stopSchema = listOr(z.string().max(1000), (text) => text)
  .refine((sequences) => sequences.length <= 64, "expected 64 sequences at most")
  .nullish();
