import type { ErrorCode, ErrorDetails, ErrorJson } from "../values/error.ts";
import type { Prompt } from "../values/prompt.ts";
import type { Answer } from "../values/reply.ts";

/** An op acts on the request of the message being handled, unless it names another. */
interface OnRequest {
  token?: string;
}

interface StartOptions {
  /** The declared member to copy. Defaults to the one that the agent was made from before. */
  from?: string;
  /** Makes the agent the request's own: it is invisible to other requests, and stops when this one settles. */
  forRequest?: boolean;
}

interface DispatchOptions extends OnRequest {
  /** This turn's text will be the reply: it gets the request's `output`, and its deltas may be `final`. */
  answer?: boolean;
}

export type Op =
  | ({ op: "start"; agent: string } & StartOptions)
  | { op: "stop"; agent: string }
  | ({ op: "dispatch"; agent: string; prompt: Prompt } & DispatchOptions)
  | ({ op: "reply"; text: string } & Partial<Answer> & OnRequest)
  | ({ op: "reply_error"; error: ErrorJson & ErrorDetails } & OnRequest)
  | { op: "forward"; event: unknown; agent?: string }
  | { op: "halt"; reason: string };

/** The seven things that a strategy can ask of the engine. */
export const ops = {
  /** Adds an agent, or replaces one that is down. */
  start: (agent: string, options?: StartOptions): Op => ({ op: "start", agent, ...options }),
  /** Removes an agent. Its turns come back as `stopped` errors. */
  stop: (agent: string): Op => ({ op: "stop", agent }),
  dispatch: (agent: string, prompt: Prompt, options?: DispatchOptions): Op => ({
    op: "dispatch",
    agent,
    prompt,
    ...options,
  }),
  /** Settles the request, and cancels its turns that are still in flight. */
  reply: (answer: string | Answer, options?: Pick<Answer, "details"> & OnRequest): Op =>
    typeof answer === "string" ? { op: "reply", text: answer, ...options } : { op: "reply", ...answer, ...options },
  replyError: (error: { code: ErrorCode; message: string }, options?: OnRequest): Op => ({
    op: "reply_error",
    error,
    ...options,
  }),
  /** Passes an event to one member's `onEvent`, or to all. */
  forward: (event: unknown, agent?: string): Op => ({ op: "forward", event, agent }),
  /** Fails the open requests, and refuses new ones until `resume`. */
  halt: (reason: string): Op => ({ op: "halt", reason }),
};
