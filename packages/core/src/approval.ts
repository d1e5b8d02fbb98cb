import { z } from "zod";

/** A tool call that cannot go on without the caller. */
export interface PendingCall {
  callId: string;
  tool: string;
  input: unknown;
  /** `output` is for a tool with no `run`: the decision carries its result. */
  needs: "approval" | "output";
}

export interface Approval extends PendingCall {
  id: string;
  ensemble: string;
  conversation: string;
  tenant?: string;
  token: string;
  agent: string;
  requestedAt: number;
}

export const decisionSchema = z.strictObject({
  approve: z.boolean(),
  reason: z.string().optional(),
  output: z.unknown().optional(),
});

export type Decision = z.infer<typeof decisionSchema>;
