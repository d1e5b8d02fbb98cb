import { z } from "zod";
import { nameSchema } from "../values/name.ts";
import { defineBackend } from "./backend.ts";
import type { AgentDefinition } from "./definition.ts";

/** A member that is an ensemble is an ordinary agent, with a mailbox and one turn at a time, on this backend. */
export const nestedBackend = defineBackend({
  name: "ensemble",
  options: z.strictObject({ ensemble: nameSchema }),
  handlesOutput: true,
  knowsPrice: () => true,
  delegatesTo: ({ ensemble }) => [ensemble],
  async run({ delegate, emit, options, prompt }) {
    // The turn has only this delegation, so a fixed key finds it on replay even if `preTurn` words the prompt anew.
    const { text, parsed, stopReason, details } = await delegate(options.ensemble, prompt, { key: "#1" });
    emit({ type: "result", text, parsed, stopReason, details });
  },
});

export function nestedEnsembleOf({ backend, options }: AgentDefinition): string | undefined {
  return backend === nestedBackend ? String(options.ensemble) : undefined;
}
