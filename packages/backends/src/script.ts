import { defineBackend, durationSchema, errorCodes, free, noUsage, sleep, TroupeError, type Turn } from "@troupe/core";
import { z } from "zod";

const optionsSchema = z.object({
  instructions: z
    .string()
    .optional()
    .describe("Allowed so that a script can stand in for a model. It does not read them."),
  replies: z
    .array(z.union([z.string(), z.strictObject({ error: z.enum(errorCodes), message: z.string().optional() })]))
    .min(1)
    .describe("Given in order, and from the top again after the last. An agent that forgets also starts from the top."),
  delayMs: durationSchema.optional().describe("How long each reply takes. Its words are spread over that time."),
});

export type ScriptOptions = z.input<typeof optionsSchema>;

export const script = defineBackend({
  name: "script",
  options: optionsSchema,
  knowsPrice: () => true,

  async run(turn: Turn<z.infer<typeof optionsSchema>, number>) {
    const { replies, delayMs } = turn.options;
    const position = turn.session ?? 0;
    const reply = replies[position % replies.length] ?? "";
    turn.checkpoint(position + 1);

    const pieces = typeof reply !== "string" ? [""] : delayMs ? reply.split(/(?<=\s)(?=\S)/) : [reply];
    for (const text of pieces) {
      if (delayMs) await sleep(turn.clock, delayMs / pieces.length, turn.signal);
      if (text) turn.emit({ type: "text", text, final: true });
    }
    if (typeof reply !== "string")
      throw new TroupeError(reply.error, reply.message ?? `The script fails here with ${reply.error}.`);
    turn.emit({ type: "usage", usage: noUsage, cost: free });
    turn.emit({ type: "result", text: reply });
  },
});
