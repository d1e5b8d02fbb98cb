import { assign, not, type SnapshotFrom, setup } from "xstate";
import type { RestartPolicy } from "../contracts/definition.ts";
import type { AgentPhase } from "../contracts/status.ts";

/** The work that the machine orders. Each piece answers with one `done` or `crashed`, so no two overlap. */
export interface AgentWork {
  readonly restartPolicy: Required<RestartPolicy>;
  wantsHalt(): boolean;
  isSetUp(): boolean;
  hasEvent(): boolean;
  hasWork(): boolean;
  setUp(): void;
  takeEvent(): void;
  /** An event, if one waits, and otherwise a turn. */
  takeWork(): void;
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

const takeWork = { guard: "hasWork", target: "#agent.processing", reenter: true } as const;

/** Straight to the next piece of work: a state that is only passed through costs as much as any other. */
const afterWork = {
  done: [{ guard: "wantsHalt", target: "halted" }, takeWork, { target: "idle" }],
  crashed: restartAt("idle"),
} as const;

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
            { guard: "wantsHalt", target: "#agent.halted.resting" },
            { target: "#agent.idle" },
          ],
        },
        settingUp: { entry: "setUp", on: { done: "checking", crashed: restartAt("failed") } },
        // Tries again only when there is work, so that a broken set-up cannot spin.
        failed: { always: { guard: "hasWork", target: "settingUp" } },
      },
    },
    idle: { always: takeWork, on: { wake: takeWork } },
    processing: { entry: "takeWork", on: afterWork },
    // Resumed while a callback of the halt was still running.
    resuming: { on: afterWork },
    halted: {
      initial: "windingDown",
      states: {
        windingDown: { entry: "windDown" },
        resting: { always: { guard: "hasEvent", target: "event" }, on: { resume: "#agent.idle" } },
        event: { entry: "takeEvent" },
      },
      on: { done: ".resting", crashed: restartAt(".resting"), resume: "resuming" },
    },
    stopped: { type: "final", entry: "shutDown" },
  },
});

export function phaseOf({ value }: SnapshotFrom<typeof agentMachine>): AgentPhase {
  if (typeof value === "string") return value === "resuming" ? "processing" : value;
  return "halted" in value ? "halted" : "starting";
}
