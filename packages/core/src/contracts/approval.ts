import { z } from "zod";

/** A tool call that cannot go on without the caller. */
export interface PendingCall {
  /** Unique in its turn. For a tool, the `callId` of its context. */
  callId: string;
  /** The `id` of its `tool_use` event. */
  toolUseId?: string;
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
