import { type Backend, type BackendEvent, runBackend, TroupeError, type Turn } from "@troupe/core";

export type Ending = Extract<BackendEvent, { type: "result" | "error" }>;

/** Runs one backend as a part of `turn`, and gives its ending in place of passing it on. */
export function runLeg(
  turn: Turn,
  own: Pick<Turn, "options" | "session" | "messages" | "checkpoint" | "emit">,
  keyPrefix: string,
  backend: Backend,
): Promise<Ending> {
  return new Promise((resolve) => {
    let ended = false;
    let delegations = 0;
    const emit = (event: BackendEvent) => {
      if (ended) return;
      if (event?.type !== "result" && event?.type !== "error") return own.emit(event);
      ended = true;
      resolve(event.type === "result" ? event : { type: "error", error: failure(event.error) });
    };
    const leg: Turn = {
      ...turn,
      ...own,
      id: keyPrefix ? `${turn.id}.${keyPrefix.slice(0, -1)}` : turn.id,
      emit,
      checkpoint(session) {
        if (!ended) own.checkpoint(session);
      },
      record: (key, work) => turn.record(keyPrefix + key, work),
      delegate: (ensemble, prompt, { key = `#${++delegations}` } = {}) =>
        turn.delegate(ensemble, prompt, { key: keyPrefix + key }),
    };
    const drive = async () => {
      await runBackend(backend, leg);
      if (!ended) throw new Error("it ended its turn without a result or an error");
    };
    drive().catch((error) => emit({ type: "error", error }));
  });
}

const failure = (thrown: unknown) => TroupeError.from(thrown, "provider_error", "The backend failed");
