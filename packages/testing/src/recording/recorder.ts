import { type BackendEvent, runBackend, TroupeError, type Turn, type WrapBackend } from "@troupe/core";
import { type Act, askedIn, type RecordedTurn, type Recording } from "./recording.ts";

export interface Recorder {
  /** For `createTroupe`. */
  wrapBackend: WrapBackend;
  /** Everything so far, as plain JSON. */
  recording(): Recording;
}

/** Captures what every member's backend is asked and what it answers. */
export function createRecorder(): Recorder {
  const turns: RecordedTurn[] = [];
  let order = 0;

  function tapped(turn: Turn, acts: Act[]): Turn {
    let ended = false;
    const note = (event: BackendEvent) => {
      if (ended) return;
      ended = event.type === "result" || event.type === "error";
      if (event.type !== "error") acts.push({ order: order++, event: { ...event } });
      else
        acts.push({
          order: order++,
          error: { ...TroupeError.from(event.error, "provider_error", "The backend failed").toJSON() },
        });
    };
    // After the backend's own listeners, which may still report usage.
    const noteAbort = () => queueMicrotask(() => note({ type: "error", error: turn.signal.reason }));
    turn.signal.addEventListener("abort", noteAbort, { once: true });
    return {
      ...turn,
      emit(event) {
        if (!turn.signal.aborted || event.type === "usage") note(event);
        turn.emit(event);
      },
      nextStep() {
        if (!ended) acts.push({ order: order++, nextStep: true });
        turn.nextStep();
      },
      delegate(ensemble, prompt, options) {
        if (!ended) acts.push({ order: order++, delegate: { ensemble, prompt, key: options?.key } });
        return turn.delegate(ensemble, prompt, options);
      },
    };
  }

  return {
    wrapBackend: (backend, place) => ({
      ...backend,
      run(turn) {
        const acts: Act[] = [];
        turns.push({ ...place, asked: askedIn(turn), acts });
        // A throw needs no note of its own: the engine aborts the turn with it.
        return runBackend(backend, tapped(turn, acts));
      },
    }),
    recording: () => JSON.parse(JSON.stringify({ troupeRecording: 1, turns } satisfies Recording)),
  };
}
