import { abortable, type BackendEvent, parseInput, TroupeError, type Turn, type WrapBackend } from "@troupe/core";
import { createTwoFilesPatch, OMIT_HEADERS } from "diff";
import { flush } from "../manual-clock.ts";
import { type Act, askedIn, type RecordedTurn, recordingSchema } from "./recording.ts";

export interface Replayer {
  /** For `createTroupe`. No real backend runs, so no key, program or network is needed. */
  wrapBackend: WrapBackend;
  /** Throws if a prompt has drifted or a recorded turn was not taken. A strategy may have shrugged that off, as a consensus does. */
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

  async function perform(turn: Turn, acts: Act[]): Promise<void> {
    const delegations: Promise<unknown>[] = [];
    let done = 0;
    // A turn that was cut short may have reported its usage only then.
    const wasCutShort = acts.some((act) => "error" in act);
    turn.signal.addEventListener("abort", () => {
      for (const act of wasCutShort ? acts.slice(done) : [])
        if ("event" in act && act.event.type === "usage") turn.emit(act.event as BackendEvent);
    });
    for (const act of acts) {
      await abortable(sequencer.turnOf(act), turn.signal);
      done++;
      if ("nextStep" in act) turn.nextStep();
      // How a delegation ended is in the recorded tool result. It runs so that its members' turns are checked and counted.
      else if ("delegate" in act)
        delegations.push(turn.delegate(act.delegate.ensemble, act.delegate.prompt, act.delegate).catch(() => {}));
      else if ("error" in act) turn.emit({ type: "error", error: TroupeError.fromJSON(act.error) });
      else {
        if (act.event.type === "result") await Promise.all(delegations);
        // The engine checks every event that it is given.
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
  const what =
    recorded === undefined
      ? "takes a turn that was not recorded"
      : asked === undefined
        ? "no longer takes a recorded turn"
        : "is asked something else";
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

/** Lets the waiting acts go in recorded order. It never waits for one that is not there, so a run that has drifted cannot hang. */
class Sequencer {
  readonly #waiting = new Map<Act, () => void>();
  #last: Act | undefined;
  #running = false;

  turnOf(act: Act): Promise<void> {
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
