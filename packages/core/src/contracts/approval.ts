import { z } from "zod";

/** A tool call that waits for the caller to approve it, or to supply its output. */
export interface PendingCall {
  /** Identifies the call within its turn. A tool gets the same value as `callId` in its context. */
  callId: string;
  /** The `id` of the call's `tool_use` event. */
  toolUseId?: string;
  tool: string;
  input: unknown;
  /** `output` means that the tool has no `run` function, so the decision must supply the tool's result. */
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

export const decisionSchema = z
  .strictObject({
    approve: z.boolean(),
    reason: z.string().optional(),
    output: z.unknown().optional(),
  })
  .refine(({ approve, output }) => approve || output === undefined, {
    path: ["output"],
    message: "goes with approve: true. To tell the model why a call is denied, give a reason",
  });

export type Decision = z.infer<typeof decisionSchema>;
