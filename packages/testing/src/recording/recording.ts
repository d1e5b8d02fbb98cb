import { createHash } from "node:crypto";
import { errorCodes, type Prompt, type Turn } from "@troupe/core";
import { z } from "zod";

const promptSchema = z.custom<Prompt>((prompt) => typeof prompt === "string" || Array.isArray(prompt));
const order = z.int().min(0);

/** One action of a backend. `order` counts across all turns, because which member finishes first can decide a vote. */
const actSchema = z.union([
  z.object({ order, error: z.looseObject({ code: z.enum(errorCodes), message: z.string() }) }),
  z.object({ order, event: z.looseObject({ type: z.string() }) }),
  z.object({ order, nextStep: z.literal(true) }),
  z.object({ order, delegate: z.object({ ensemble: z.string(), prompt: promptSchema, key: z.string().optional() }) }),
]);

const turnSchema = z.object({ ensemble: z.string(), member: z.string(), asked: z.string(), acts: z.array(actSchema) });

export const recordingSchema = z.object({ troupeRecording: z.literal(1), turns: z.array(turnSchema) });

export type Recording = z.infer<typeof recordingSchema>;
export type RecordedTurn = z.infer<typeof turnSchema>;
export type Action = z.infer<typeof actSchema>;

/** Renders a turn's model, instructions and messages for comparison. Other options are left out, as they may hold keys. */
export function askedIn({ options: { model, instructions }, messages, prompt }: Turn): string {
  const settings = Object.entries({ model, instructions }).flatMap(([key, value]) =>
    typeof value === "string" ? `[${key}] ${value}` : [],
  );
  const history = messages.map(({ role, content }) => `[${role}] ${render(content)}`);
  return [...settings, ...history, render(prompt)].join("\n");
}

function render(prompt: Prompt): string {
  if (typeof prompt === "string") return prompt;
  const digest = (content = "") => createHash("sha256").update(content).digest("hex").slice(0, 16);
  return prompt
    .map((part) => (part.type === "text" ? part.text : `[${part.type} ${digest(part.data ?? part.url)}]`))
    .join("\n");
}
