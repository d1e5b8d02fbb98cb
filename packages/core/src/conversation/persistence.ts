import type { FlowLogEntry } from "../contracts/flow-log.ts";
import type { Request } from "./request.ts";

// What a running conversation tells its store, if it has one. `persistence/` implements these. No method reads the store.

export interface ConversationPersistence {
  /** Whether the store has every change to the top-level conversation that this one is part of. */
  readonly isSaved: boolean;
  /** Whether the conversation's lease was lost. The conversation then stops in this process only, and goes on elsewhere. */
  readonly isAbandoned: boolean;
  /** Whether the conversation has open requests that are only in the store. */
  readonly hasSuspended: boolean;
  /** The size of the nested conversations that were read with this one. They are in memory even if nothing opens them. */
  readonly nestedBytes: number;
  /** A commit that the conversation's agents have to wait for before they run any callback. */
  readonly beforeCallbacks: Promise<void> | undefined;

  markDirty(): void;
  /** Resolves when the changes so far are durable, or their commit has failed. Paid or effectful work waits for this. */
  committed(): Promise<void> | undefined;
  /** Runs a step of the strategy for `request`. If the request is a recovered one, a crash in the step is counted against it. */
  runStep(request: Request, step: () => void): void;
  /** Deletes an agent's nested conversations, so that the agent that replaces it does not inherit them. */
  eraseChildrenOf(agent: string): void;
  /** Deletes the conversation from the store, because it has ended for good. */
  erase(): void;
  /** Stops saving the conversation, which leaves memory and stays in the store. */
  unload(): void;
}

/** Notes what a conversation remembers whenever a request begins, so that it can be forked there. It needs no store. */
export interface CheckpointLog {
  /** About how much heap the checkpoints take, beyond what they share with the conversation. */
  readonly bytes: number;
  /** `overlaps` says that another request of the conversation is running. */
  take(request: Request, overlaps: boolean): void;
  /** Like `take`, for a request that began in an earlier process. */
  resumed(request: Request, overlaps: boolean): void;
}

export interface RequestPersistence {
  /** Whether an earlier process left a flow open in a nested request, and no turn has resumed that request yet. */
  readonly hasFlowsToResume: boolean;

  markDirty(): void;
  /** Adds an entry to the request's log, which the next commit stores. */
  append(entry: FlowLogEntry): void;
  /** Reports that the request has recorded a step or ended a turn, which resets its crash count. Resolves like `committed`. */
  progressed(): Promise<void> | undefined;
  /** The commit that `turn` has to wait for before it starts. After a crash, this begins a recovery attempt. */
  beforeTurn(turn: object): Promise<void> | undefined;
  /**
   * Ends the recovery attempt of `work` that got through without a crash but stored nothing. A later crash is then not
   * counted against the request.
   */
  endAttempt(work: object): void;
  /** Runs an agent's `init` and `preRun`, so that a crash in them is counted against this request. */
  countCrashesIn(setUp: () => Promise<void>): Promise<void>;
  /** Whether an earlier process left this nested request open, and no turn has resumed it yet. */
  hasNested(ensemble: string, token: string): boolean;
  settled(): void;
}
