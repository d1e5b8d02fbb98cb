import { assign, setup } from "xstate";
import type { Agent } from "../agent/agent.ts";
import type { TurnOutcome } from "../contracts/behavior.ts";
import type { AsyncContext } from "../platform/async-context.ts";
import type { TroupeError } from "../values/error.ts";
import type { Dispatch } from "./dispatch.ts";
import type { Request } from "./request.ts";

type StrategyMessage =
  | { type: "request"; request: Request }
  | { type: "finished"; dispatch: Dispatch; outcome: TurnOutcome }
  | { type: "cancelled"; request: Request }
  | { type: "down"; agent: Agent; error: TroupeError }
  | { type: "notify"; event: unknown; context: AsyncContext; done(error?: TroupeError): void };

export type ConversationMessage = StrategyMessage | { type: "halt" | "stop"; reason: TroupeError } | { type: "resume" };

export interface ConversationWork {
  /** Gives the message to the strategy, and applies the ops that the strategy returns. */
  reduce(message: ConversationMessage): void;
  /** Fails the request or the call behind a message that arrives while the conversation is halted or stopped. */
  refuse(message: ConversationMessage, reason: TroupeError): void;
  failOpenRequests(reason: TroupeError): void;
  shutDown(reason: TroupeError): void;
}

interface Context {
  work: ConversationWork;
  reason?: TroupeError;
}

/**
 * The life cycle of a conversation. The actor's mailbox also keeps the strategy from being re-entered: a message that an
 * op causes waits until the rest of that step's ops are applied. xstate also sends this actor an event whenever one of
 * its agents stops, which `reduce` and `refuse` ignore.
 */
export const conversationMachine = setup({
  types: {} as { context: Context; input: ConversationWork; events: ConversationMessage },
  actions: {
    reduce: ({ context, event }) => context.work.reduce(event),
    refuse: ({ context: { work, reason }, event }) => reason && work.refuse(event, reason),
    keepReason: assign({ reason: ({ event }) => ("reason" in event ? event.reason : undefined) }),
    failOpenRequests: ({ context: { work, reason } }) => reason && work.failOpenRequests(reason),
    shutDown: ({ context: { work, reason } }) => reason && work.shutDown(reason),
  },
}).createMachine({
  id: "conversation",
  context: ({ input }) => ({ work: input }),
  initial: "active",
  states: {
    active: {
      on: { halt: "halted", stop: "stopped", resume: {}, "*": { actions: "reduce" } },
    },
    halted: {
      entry: ["keepReason", "failOpenRequests"],
      on: {
        resume: { target: "active", actions: "keepReason" },
        stop: "stopped",
        cancelled: { actions: "reduce" },
        "*": { actions: "refuse" },
      },
    },
    stopped: {
      entry: ["keepReason", "failOpenRequests", "shutDown"],
      on: { "*": { actions: "refuse" } },
    },
  },
});
