import type { Reply } from "@troupe/core";
import { TroupeError } from "@troupe/core/error";
import { isStandardSchema } from "./encode.ts";

/** Makes a `TroupeError` again of the `error` of an outcome or an event. A turn's `error` is a code, and stays one. */
export function revived<Value>(value: Value): Value {
  const { error } = Object(value);
  return typeof error === "object" && error !== null ? { ...value, error: TroupeError.fromJSON(error) } : value;
}

/** The server knew only the JSON Schema. Refinements, defaults and transforms apply here. */
export async function validated(reply: Reply, output: unknown): Promise<Reply> {
  if (!isStandardSchema(output)) return reply;
  const result = await output["~standard"].validate(reply.parsed);
  if (!result.issues) return { ...reply, parsed: result.value };
  const problems = result.issues.map(({ path = [], message }) => {
    const keys = path.map((step) => String(typeof step === "object" ? step.key : step));
    return keys.length === 0 ? message : `${keys.join(".")}: ${message}`;
  });
  const { text, turns, usage, cost } = reply;
  const advice = "The server checks only what a JSON Schema can say, so describe the rest in the prompt.";
  throw new TroupeError(
    "invalid_output",
    `The answer did not fit the output schema: ${problems.join("; ")}. ${advice}`,
    {
      partial: { text, turns, usage, cost },
    },
  );
}
