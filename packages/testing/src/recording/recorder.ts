import { type BackendEvent, runBackend, TroupeError, type Turn, type WrapBackend } from "@troupe/core";
import { type Action, askedIn, type RecordedTurn, type Recording } from "./recording.ts";

type Unordered<Each> = Each extends unknown ? Omit<Each, "order"> : never;

export interface Recorder {
  /** Pass this as the `wrapBackend` option of `createTroupe`. */
  wrapBackend: WrapBackend;
  /** Returns the turns recorded so far, as plain JSON. */
  recording(): Recording;
}

/** Captures what every member's backend is asked and what it answers. */
export function createRecorder(): Recorder {
  const turns: RecordedTurn[] = [];
  let order = 0;

  function tapped(turn: Turn, acts: Action[]): Turn {
    let ended = false;
    const add = (act: Unordered<Action>) => {
      if (!ended) acts.push({ order: order++, ...act });
    };
    const note = (event: BackendEvent) => {
      if (event.type !== "error") add({ event: { ...event } });
      else add({ error: { ...TroupeError.from(event.error, "provider_error", "The backend failed").toJSON() } });
      ended ||= event.type === "result" || event.type === "error";
    };
    // The abort is recorded a microtask later, because the backend's own abort listeners may still report usage.
    const noteAbort = () => queueMicrotask(() => note({ type: "error", error: turn.signal.reason }));
    turn.signal.addEventListener("abort", noteAbort, { once: true });
    return {
      ...turn,
      emit(event) {
        if (!turn.signal.aborted || event.type === "usage") note(event);
        turn.emit(event);
      },
      nextStep() {
        add({ nextStep: true });
        turn.nextStep();
      },
      delegate(ensemble, prompt, options) {
        add({ delegate: { ensemble, prompt, key: options?.key } });
        return turn.delegate(ensemble, prompt, options);
      },
    };
  }

  return {
    wrapBackend: (backend, place) => ({
      ...backend,
      run(turn) {
        const acts: Action[] = [];
        turns.push({ ...place, asked: askedIn(turn), acts });
        // A thrown error is recorded by the abort listener, because the engine aborts the turn with that error.
        return runBackend(backend, tapped(turn, acts));
      },
    }),
    recording: () => JSON.parse(JSON.stringify({ troupeRecording: 1, turns } satisfies Recording)),
  };
}
