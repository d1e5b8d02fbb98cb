import { type Backend, type BackendEvent, delegationKeys, runBackend, TroupeError, type Turn } from "@troupe/core";

export type Ending = Extract<BackendEvent, { type: "result" | "error" }>;

/**
 * Runs a backend as one attempt within `turn`, and returns its result or error instead of emitting it. Every attempt
 * after the first needs its own `name`, which prefixes its record keys, or a replay would mix up their records.
 */
export function runAttempt<Options, Session>(
  backend: Backend<Options, Session>,
  turn: Turn<Options, Session>,
  name?: string,
): Promise<Ending> {
  const own = (key: string) => (name ? `${name}:${key}` : key);
  const failure = (thrown: unknown) => TroupeError.from(thrown, "provider_error", `The ${backend.name} backend failed`);
  return new Promise((resolve) => {
    let ended = false;
    const keyFor = delegationKeys(own(""));
    const emit = (event: BackendEvent) => {
      if (ended) return;
      // A malformed event is passed on, so that the engine reports it.
      const ends = event?.type === "error" || (event?.type === "result" && typeof event.text === "string");
      if (!ends) return turn.emit(event);
      ended = true;
      resolve(event.type === "result" ? event : { type: "error", error: failure(event.error) });
    };
    const attempt: Turn<Options, Session> = {
      ...turn,
      id: name ? `${turn.id}.${name}` : turn.id,
      emit,
      checkpoint(session) {
        if (!ended) turn.checkpoint(session);
      },
      record: (key, work) => turn.record(own(key), work),
      delegate: (ensemble, prompt, given) => turn.delegate(ensemble, prompt, keyFor(ensemble, prompt, given)),
    };
    const drive = async () => {
      await runBackend(backend, attempt);
      if (!ended) throw new Error("it ended its turn without a result or an error");
    };
    drive().catch((error) => emit({ type: "error", error }));
  });
}
