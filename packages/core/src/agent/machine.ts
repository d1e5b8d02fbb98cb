import { assign, not, type SnapshotFrom, setup } from "xstate";
import type { RestartPolicy } from "../contracts/definition.ts";
import type { AgentPhase } from "../contracts/status.ts";

/** The work that the machine starts. Each piece ends by sending `done` or `crashed`, so no two pieces overlap. */
export interface AgentWork {
  readonly restartPolicy: Required<RestartPolicy>;
  wantsHalt(): boolean;
  isSetUp(): boolean;
  hasEvent(): boolean;
  hasWork(): boolean;
  setUp(): void;
  takeEvent(): void;
  /** Handles an event if one is waiting, and otherwise takes a turn. */
  takeWork(): void;
  windDown(): void;
  shutDown(): void;
}

export type AgentSignal =
  /**
   * Hands the machine its `AgentWork`. Actor input is not used: xstate warns if an actor with input is created in an
   * action.
   */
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

const takeWork = { guard: "hasWork", target: "#agent.processing", reenter: true } as const;

/** The transitions after a piece of work. They skip `idle` if more work waits, because entering any state costs time. */
const afterWork = {
  done: [{ guard: "wantsHalt", target: "halted" }, takeWork, { target: "idle" }],
  crashed: restartAt("idle"),
} as const;

/**
 * The life cycle of an agent. All agents share this definition, and work runs in plain actions: a machine for each agent
 * would triple an agent's memory, and `invoke` would quadruple the cost of a turn.
 */
export const agentMachine = setup({
  types: {} as { context: Context; events: AgentSignal },
  guards: {
    isSetUp: ({ context }) => context.work?.isSetUp() === true,
    wantsHalt: ({ context }) => context.work?.wantsHalt() === true,
    hasEvent: ({ context }) => context.work?.hasEvent() === true,
    hasWork: ({ context }) => context.work?.hasWork() === true,
    crashesTooOften: ({ context, event }) =>
      withThisCrash(context, event).length > (context.work?.restartPolicy.max ?? 0),
  },
  actions: {
    setUp: ({ context }) => context.work?.setUp(),
    takeEvent: ({ context }) => context.work?.takeEvent(),
    takeWork: ({ context }) => context.work?.takeWork(),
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
            { guard: "wantsHalt", target: "#agent.halted.waiting" },
            { target: "#agent.idle" },
          ],
        },
        settingUp: { entry: "setUp", on: { done: "checking", crashed: restartAt("failed") } },
        // A failed set-up is retried only while work is waiting, so that it cannot loop forever.
        failed: { always: { guard: "hasWork", target: "settingUp" } },
      },
    },
    idle: { always: takeWork, on: { wake: takeWork } },
    processing: { entry: "takeWork", on: afterWork },
    // The agent was resumed while `postRun` or `onEvent` was running in `halted`. This state waits for that callback.
    resuming: { on: afterWork },
    halted: {
      initial: "windingDown",
      states: {
        windingDown: { entry: "windDown" },
        waiting: { always: { guard: "hasEvent", target: "event" }, on: { resume: "#agent.idle" } },
        event: { entry: "takeEvent" },
      },
      on: { done: ".waiting", crashed: restartAt(".waiting"), resume: "resuming" },
    },
    stopped: { type: "final", entry: "shutDown" },
  },
});

export function phaseOf({ value }: SnapshotFrom<typeof agentMachine>): AgentPhase {
  if (typeof value === "string") return value === "resuming" ? "processing" : value;
  return "halted" in value ? "halted" : "starting";
}
