import type { z } from "zod";
import { TroupeError } from "../values/error.ts";
import type { Message, Prompt } from "../values/prompt.ts";
import type { Answer } from "../values/reply.ts";
import type { RequestContext } from "../values/request-context.ts";
import type { Op } from "./ops.ts";
import type { Layout, ToolCall } from "./status.ts";

export type HistoryMode = "keep" | "fresh";

/** How many members a config key holds. A `many` role that is left out is an empty list. */
export type Role = "one" | "optional" | "many";

export interface Member {
  name: string;
  /** For a copy: the declared member that it is made from. */
  from?: string;
  /** The values of the strategy's `memberKeys`. */
  keys: Readonly<Record<string, unknown>>;
  /** Whether the config gives a function here, as `functionRoles` allows. Use `ops.call` for it, and not `ops.dispatch`. */
  isFunction?: boolean;
  /** Whether its backend can call the `handoffTools` of a dispatch. */
  canHandOff?: boolean;
}

type Members<Roles> = {
  [Key in keyof Roles]: Roles[Key] extends "many" ? Member[] : Roles[Key] extends "one" ? Member : Member | undefined;
};

export interface Declaration<Roles, Options> {
  members: Members<Roles>;
  options: Options;
  /** Reports a setting that is valid but unlikely to be meant. The ensemble still starts. */
  warn?: ReportProblem;
}

/** Reports a mistake in the config, at a path below the ensemble. The ensemble then does not start. */
export type ReportProblem = (path: (string | number)[], message: string) => void;

export interface ConversationInfo {
  /** Whether the caller named the conversation. False for the default conversation and for an ephemeral one. */
  named: boolean;
  history: HistoryMode;
}

export interface ConversationScope<Plan, Shared> {
  plan: Plan;
  /** What the strategy keeps for the whole conversation. */
  shared: Shared | undefined;
  conversation: ConversationInfo;
  /** How many turns an agent has running or waiting; `Infinity` if it is halted or down. */
  load(agent: string): number;
}

export interface StrategyRequest {
  token: string;
  prompt: Prompt;
  /** The text of the prompt, without attachments. */
  text: string;
  /** The earlier messages that the caller supplied. Each member gets them, unless a dispatch has `messages` of its own. */
  messages?: readonly Message[];
  /** The member that the caller named. */
  agent?: string;
  /** Whether the answer must fit an `output` schema, which only a turn dispatched as the `answer` is given. */
  structured: boolean;
  /** The request's `context`. The engine always sets it, but a request that a test builds by hand may lack it. */
  context?: RequestContext;
}

export interface RequestScope<Plan, State, Shared> extends ConversationScope<Plan, Shared> {
  request: StrategyRequest;
  /** What the strategy keeps for this request. The engine drops it when the request settles. */
  state: State;
  /**
   * In `onResponse` and `onError`: the tools that the member called in its turn, with their results. In `onCancel`: those
   * of the turns that were still running, unless output guards make the members forget these turns.
   */
  toolCalls?: readonly ToolCall[];
}

interface ConversationReduction<Shared> {
  ops?: readonly Op[];
  shared?: Shared;
}

export interface Reduction<State, Shared> extends ConversationReduction<Shared> {
  state?: State;
  /** Keeps the request open, with nothing in flight, for a `notify`. Without `hold`, such a request fails. */
  hold?: boolean;
}

/** A synchronous reducer, with no I/O and no clock. `state` and `shared` are plain JSON. */
export interface Strategy<
  Roles = Record<string, Role>,
  Options = unknown,
  Plan = Declaration<Roles, Options>,
  State = unknown,
  Shared = unknown,
> {
  readonly name: string;
  /** The config keys that hold members. */
  readonly roles: Roles;
  /** The `one` and `optional` roles that may hold a function, which may be async, in place of a member. */
  readonly functionRoles?: readonly string[];
  /** Further config keys that the members may have, such as a stage's `prompt`. */
  readonly memberKeys?: z.ZodObject;
  /** The strategy's config keys other than its roles. */
  readonly options?: z.ZodObject & z.ZodType<Options>;
  /** Whether members remember earlier requests, outside named conversations. Default `fresh`. */
  readonly history?: HistoryMode;
  /** Whether every request is one turn of one member, so that a token limit on that turn is a limit on the answer. */
  readonly singleTurn?: boolean;
  /** Whether all that members write is meant for the caller, and none of it is a draft, so that a chat may show it at once. */
  readonly speaksToCaller?: boolean;
  readonly layout?: Layout;
  /** The name of an unnamed member in a `one` or `optional` role. Default: the role. */
  memberName?(ensemble: string): string;
  /**
   * Whether calls of the ensemble as a tool, or by `turn.delegate`, are independent: they count as requests outside a named
   * conversation, with `fresh` history, unless the ensemble says `history: keep`. By default they continue one conversation.
   */
  readonly independentCalls?: boolean;

  /**
   * Checks the config once, and turns it into what the handlers need. The default plan is the declaration.
   * Write `plan` above the handlers, because TypeScript infers from top to bottom.
   */
  plan?(declaration: Declaration<Roles, Options>, problem: ReportProblem): Plan;
  /** The agents that each conversation begins with. Default: every declared member. */
  roster?(plan: Plan): readonly Member[];
  /** How many requests of one conversation the strategy takes at a time; the engine queues the rest. Default: no limit. */
  capacity?(plan: Plan, conversation: ConversationInfo): number;
  /** The default for the ensemble's `maxRunning`. */
  maxRunning?(plan: Plan): number;
  /** Whether one request usually gives this agent several turns. The agent's first prompt is then worth caching. */
  asksAgain?(plan: Plan, agent: string): boolean;
  /** The request options that the strategy honours; others are refused. `agentNames` defaults to the whole roster. */
  accepts?(plan: Plan): { output?: boolean; agent?: boolean; agentNames?: readonly string[] };
  /** Whether a request fails unless it names an `agent`. A stored request that names none then waits for another config. */
  needsAgent?(plan: Plan): boolean;
  /**
   * Whether a stored request that has finished some work can go on, now that the members are no longer `formerMembers`.
   * Default: it fails. A request that has finished nothing starts over, whatever this returns.
   */
  canResume?(scope: { plan: Plan; request: StrategyRequest; state: NoInfer<State>; formerMembers: string[] }): boolean;
  /** The declared members that get a caller's `clientTools` when their turn is dispatched as the `answer`. Default: all. */
  answeredBy?(plan: Plan): readonly string[];
  /**
   * What `details.verdict` can be in its replies, so that a caller can check the verdict that it expects before it asks.
   * Give the choices, `[]` for none, or `{ from: member }` if the reply is that member's response. Default `"any"`.
   */
  verdicts?(plan: Plan): readonly string[] | "any" | { from: string };
  /** JSON to show in the record of an open request, such as the votes so far. */
  progress?(plan: Plan, state: NoInfer<State>): unknown;

  onRequest(scope: Omit<RequestScope<Plan, unknown, Shared>, "state">): Reduction<State, Shared>;
  onResponse(
    scope: RequestScope<Plan, State, Shared> & { agent: string; response: Answer },
  ): Reduction<NoInfer<State>, NoInfer<Shared>>;
  /** Default: the request fails with the member's error. */
  onError?(
    scope: RequestScope<Plan, State, Shared> & { agent: string; error: TroupeError },
  ): Reduction<NoInfer<State>, NoInfer<Shared>>;
  /** The request has ended without this strategy settling it. */
  onCancel?(scope: RequestScope<Plan, State, Shared>): ConversationReduction<NoInfer<Shared>>;
  /** Default: the event goes to every member. */
  onNotify?(
    scope: ConversationScope<Plan, Shared> & { event: unknown; held: { request: StrategyRequest; state: State }[] },
  ): ConversationReduction<NoInfer<Shared>>;
  /** An agent has crashed more often than it may restart. Default: the conversation halts. */
  onDown?(
    scope: ConversationScope<Plan, Shared> & { agent: string; error: TroupeError },
  ): ConversationReduction<NoInfer<Shared>>;
}

/** A strategy with its type parameters erased, so that the engine and the config can hold any strategy. */
export type AnyStrategy = Omit<Strategy<Record<string, Role>, unknown, unknown>, "plan"> & {
  plan?(declaration: { members: object; options: unknown }, problem: ReportProblem): unknown;
};

export function defineStrategy<
  const Roles extends Record<string, Role>,
  Options = unknown,
  Plan = Declaration<Roles, Options>,
  State = undefined,
  Shared = undefined,
>(strategy: Strategy<Roles, Options, Plan, State, Shared>): Strategy<Roles, Options, Plan, State, Shared> {
  if (isStrategy(strategy)) return strategy;
  throw new TroupeError("invalid_config", "A strategy needs a name, roles, onRequest and onResponse.");
}

export function isStrategy(value: unknown): value is AnyStrategy {
  const { name, roles, onRequest, onResponse } = Object(value);
  const hasHandlers = typeof onRequest === "function" && typeof onResponse === "function";
  return typeof name === "string" && typeof roles === "object" && hasHandlers;
}

/** `count` agents made from one member, named `NAME-1`, `NAME-2` and so on. */
export function copiesOf(member: Member, count: number): Member[] {
  return Array.from({ length: count }, (_, index) => ({
    ...member,
    name: `${member.name}-${index + 1}`,
    from: member.name,
  }));
}
