import { parseInput } from "@troupe/core";
import { z } from "zod";
import type { Call } from "../call.ts";

/** What the path names. Whatever a route's path lacks is empty. */
export interface Target {
  name: string;
  token: string;
  id: string;
}

interface Description<Input> {
  method: "GET" | "POST" | "DELETE";
  path: string;
  summary: string;
  /** A POST's body, or the query of any other. */
  input?: z.ZodType<Input>;
  /** The body of a success, or the data of each event. Without it the answer is 204. */
  output?: z.ZodType;
  status?: 202;
  /** `events` is a stream. `slow` may take long, so it becomes a stream of one event for a client that accepts that. */
  pace?: "events" | "slow";
}

/** One route, from which both its handler and its OpenAPI description are made. */
export interface Operation extends Description<unknown> {
  run(call: Call, target: Target, query: Record<string, string>): Promise<unknown>;
}

const nothing: z.ZodType = z.strictObject({});

export function operation<Input>(
  description: Description<Input>,
  run: (call: Call, target: Target, input: Input) => Promise<unknown>,
): Operation {
  // Without a schema of its own, `Input` is unknown, which `{}` is.
  const { method, input = nothing as z.ZodType<Input> } = description;
  return {
    ...description,
    async run(call, target, query) {
      if (method !== "POST") return run(call, target, parseInput(input, query, "query"));
      parseInput(nothing, query, "query (a POST takes its options in the body)");
      return run(call, target, await call.body(input));
    },
  };
}
