import { abortable, defineBackend, durationSchema, free, functionOption, noUsage, sleep } from "@troupe/core";
import { z } from "zod";

const echoOptionsSchema = z.object({
  instructions: z.string().optional().describe("Allowed so that echo can stand in for a model. It does not read them."),
  transform: functionOption<(text: string) => string | Promise<string>>().optional().describe("Replaces the answer."),
  delayMs: durationSchema.optional().describe("How long each answer takes."),
});

export type EchoOptions = z.input<typeof echoOptionsSchema>;

export const echo = defineBackend({
  name: "echo",
  options: echoOptionsSchema,
  knowsPrice: () => true,

  async run(turn) {
    const { transform, delayMs } = turn.options;
    if (delayMs) await sleep(turn.clock, delayMs, turn.signal);
    const answer = transform ? transform(turn.text) : `echo: ${turn.text}`;
    const text = typeof answer === "string" ? answer : await abortable(answer, turn.signal);
    if (typeof text !== "string") throw new TypeError("transform must return a string");
    turn.emit({ type: "text", text, final: true });
    turn.emit({ type: "usage", usage: noUsage, cost: free });
    turn.emit({ type: "result", text });
  },
});
