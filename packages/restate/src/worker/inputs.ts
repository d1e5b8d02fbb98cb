import { serde } from "@restatedev/restate-sdk";
import { z } from "zod";
import type { Command } from "../protocol.ts";

// What the ingress may hand to a handler. One that threw on its input would be retried for good, and block its object.

/** The engine checks the rest, and answers with the reason. */
const command = z.looseObject({ type: z.string() });
const count = z.int().min(0);

export const inputs = {
  commands: serde.schema(z.array(z.custom<Command>((given) => command.safeParse(given).success)).min(1)),
  watch: serde.schema(z.object({ token: z.string(), chunksRead: count.optional() })),
  lookup: serde.schema(z.object({ token: z.string(), withHistory: z.boolean().optional() })),
  page: serde.schema(z.object({ after: count, limit: count })),
  text: serde.schema(z.string()),
  texts: serde.schema(z.array(z.string())),
  shelved: serde.schema(z.object({ value: z.unknown().optional() })),
};
