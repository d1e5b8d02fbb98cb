import { assign, not, setup } from "xstate";
import type { RestartPolicy } from "../definition.ts";

/** The work that the machine orders. Each piece answers with one `done` or `crashed`, so no two overlap. */
export interface AgentWork {
  readonly restartPolicy: Required<RestartPolicy>;
  wantsHalt(): boolean;
  isSetUp(): boolean;
  hasEvent(): boolean;
  hasTurn(): boolean;
  setUp(): void;
  takeEvent(): void;
  takeTurn(): void;
  windDown(): void;
  shutDown(): void;
}

export type AgentSignal =
  /** Brings the work. Input would do, but xstate warns when an actor with input is made inside another's action. */
  | { type: "start"; work: AgentWork }
  | { type: "wake" }
  | { type: "done" }
  | { type: "crashed"; at: number }
  | { type: "resume" }
  | { type: "stop" };

interface Context {
  work?: AgentWork;
  crashedAt: readonly number[];
}

function withThisCrash({ work, crashedAt }: Context, signal: AgentSignal): readonly number[] {
  if (!work || signal.type !== "crashed") return crashedAt;
  return [...crashedAt.filter((at) => signal.at - at < work.restartPolicy.windowMs), signal.at];
}

const restartAt = (target: string) =>
  [
    { guard: "crashesTooOften", target: "#agent.stopped" },
    { target, actions: "countCrash" },
  ] as const;

/** Taken straight from `wake` and `done`: each state that is passed through costs as much as a transition. */
const nextWork = [
  { guard: "hasEvent", target: "#agent.processing.event" },
  { guard: "hasTurn", target: "#agent.processing.turn" },
] as const;

/**
 * One machine serves all agents, and work runs in plain actions: a machine for each agent would
 * triple its memory, and `invoke` would quadruple the cost of a turn.
 */
export const agentMachine = setup({
  types: {} as { context: Context; events: AgentSignal },
  guards: {
    isSetUp: ({ context }) => context.work?.isSetUp() === true,
    wantsHalt: ({ context }) => context.work?.wantsHalt() === true,
    hasEvent: ({ context }) => context.work?.hasEvent() === true,
    hasTurn: ({ context }) => context.work?.hasTurn() === true,
    crashesTooOften: ({ context, event }) =>
      withThisCrash(context, event).length > (context.work?.restartPolicy.max ?? 0),
  },
  actions: {
    setUp: ({ context }) => context.work?.setUp(),
    takeEvent: ({ context }) => context.work?.takeEvent(),
    takeTurn: ({ context }) => context.work?.takeTurn(),
    windDown: ({ context }) => context.work?.windDown(),
    shutDown: ({ context }) => context.work?.shutDown(),
    keepWork: assign({ work: ({ event }) => (event.type === "start" ? event.work : undefined) }),
    countCrash: assign({ crashedAt: ({ context, event }) => withThisCrash(context, event) }),
  },
}).createMachine({
  id: "agent",
  context: { crashedAt: [] },
  initial: "starting",
  on: { wake: {}, stop: ".stopped" },
  states: {
    starting: {
      initial: "new",
      states: {
        new: { on: { start: { target: "checking", actions: "keepWork" } } },
        checking: {
          always: [
            { guard: not("isSetUp"), target: "settingUp" },
            { guard: "wantsHalt", target: "#agent.halted.resting" },
            { target: "#agent.idle" },
          ],
        },
        settingUp: { entry: "setUp", on: { done: "checking", crashed: restartAt("failed") } },
        // Tries again only when there is work, so that a broken set-up cannot spin.
        failed: {
          always: [
            { guard: "hasTurn", target: "settingUp" },
            { guard: "hasEvent", target: "settingUp" },
          ],
        },
      },
    },
    idle: { always: nextWork, on: { wake: nextWork } },
    processing: {
      initial: "turn",
      states: {
        turn: { entry: "takeTurn" },
        event: { entry: "takeEvent" },
        // Resumed while a callback of the halt was still running.
        resuming: {},
      },
      on: {
        done: [{ guard: "wantsHalt", target: "halted" }, ...nextWork, { target: "idle" }],
        crashed: restartAt("idle"),
      },
    },
    halted: {
      initial: "windingDown",
      states: {
        windingDown: { entry: "windDown" },
        resting: { always: { guard: "hasEvent", target: "event" }, on: { resume: "#agent.idle" } },
        event: { entry: "takeEvent" },
      },
      on: { done: ".resting", crashed: restartAt(".resting"), resume: "processing.resuming" },
    },
    stopped: { type: "final", entry: "shutDown" },
  },
});
