import { abortable, type BackendEvent, parseInput, TroupeError, type Turn, type WrapBackend } from "@troupe/core";
import { createTwoFilesPatch, OMIT_HEADERS } from "diff";
import { flush } from "../manual-clock.ts";
import { type Action, askedIn, type RecordedTurn, recordingSchema } from "./recording.ts";

export interface Replayer {
  /** Pass this as the `wrapBackend` option of `createTroupe`. No real backend runs, so no key or network is needed. */
  wrapBackend: WrapBackend;
  /** Throws if a prompt has changed or a recorded turn was not taken. A strategy such as consensus can hide those failures. */
  verify(): void;
}

/** Answers every turn from a recording, in the order in which things happened. */
export function createReplayer(recording: unknown): Replayer {
  const unused = new Set(parseInput(recordingSchema, recording, "recording").turns);
  const sequencer = new Sequencer();
  let firstDrift: TroupeError | undefined;

  function take(ensemble: string, member: string, asked: string): RecordedTurn {
    const candidates = [...unused].filter((turn) => turn.ensemble === ensemble && turn.member === member);
    const match = candidates.find((turn) => turn.asked === asked);
    if (match && unused.delete(match)) return match;
    const drift = driftError(`"${member}" of "${ensemble}"`, candidates[0]?.asked, asked);
    firstDrift ??= drift;
    throw drift;
  }

  async function perform(turn: Turn, acts: Action[]): Promise<void> {
    const delegations: Promise<unknown>[] = [];
    let done = 0;
    // An aborted turn may have reported its usage during the abort, so the remaining usage events are emitted now.
    const wasCutShort = acts.some((act) => "error" in act);
    turn.signal.addEventListener("abort", () => {
      for (const act of wasCutShort ? acts.slice(done) : [])
        if ("event" in act && act.event.type === "usage") turn.emit(act.event as BackendEvent);
    });
    for (const act of acts) {
      await abortable(sequencer.turnOf(act), turn.signal);
      done++;
      if ("nextStep" in act) turn.nextStep();
      // The recorded tool result already has the outcome. The delegation runs so that its turns are checked and counted.
      else if ("delegate" in act)
        delegations.push(turn.delegate(act.delegate.ensemble, act.delegate.prompt, act.delegate).catch(() => {}));
      else if ("error" in act) turn.emit({ type: "error", error: TroupeError.fromJSON(act.error) });
      else {
        if (act.event.type === "result") await Promise.all(delegations);
        // The cast is safe, because the engine validates every event.
        turn.emit(act.event as BackendEvent);
      }
    }
  }

  return {
    wrapBackend: (backend, { ensemble, member }) => ({
      ...backend,
      unavailable: undefined,
      run: (turn) => perform(turn, take(ensemble, member, askedIn(turn)).acts),
    }),
    verify() {
      if (firstDrift) throw firstDrift;
      const [missed] = unused;
      if (missed) throw driftError(`"${missed.member}" of "${missed.ensemble}"`, missed.asked, undefined);
    },
  };
}

function driftError(who: string, recorded: string | undefined, asked: string | undefined): TroupeError {
  let what = "is asked something else";
  if (recorded === undefined) what = "takes a turn that was not recorded";
  else if (asked === undefined) what = "no longer takes a recorded turn";
  const lines = (text: string | undefined) => (text === undefined ? "" : `${text}\n`);
  const diff = createTwoFilesPatch("", "", lines(recorded), lines(asked), "", "", {
    context: 2,
    headerOptions: OMIT_HEADERS,
  });
  return new TroupeError(
    "invalid_input",
    `The run has drifted from its recording: ${who} ${what}. Record it again if that is meant.\n--- recorded\n+++ now\n${diff}`,
  );
}

/** Releases waiting actions in recorded order. It never waits for a missing action, so a changed run cannot hang. */
class Sequencer {
  readonly #waiting = new Map<Action, () => void>();
  #last: Action | undefined;
  #running = false;

  turnOf(act: Action): Promise<void> {
    const followsOn =
      this.#last && "event" in this.#last && this.#last.event.type !== "result" && act.order === this.#last.order + 1;
    if (followsOn) {
      this.#last = act;
      return Promise.resolve();
    }
    return new Promise((go) => {
      this.#waiting.set(act, go);
      if (!this.#running) void this.#run();
    });
  }

  async #run(): Promise<void> {
    this.#running = true;
    while (this.#waiting.size > 0) {
      await flush();
      const [act, go] = [...this.#waiting].reduce((first, other) => (other[0].order < first[0].order ? other : first));
      this.#waiting.delete(act);
      this.#last = act;
      go();
    }
    this.#running = false;
  }
}
