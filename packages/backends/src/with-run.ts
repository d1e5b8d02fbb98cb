import type { Backend } from "@troupe/core";

/** The same backend with another `run`. A spread alone would lose what an instance of a class inherits. */
export function withRun<Options, Session>(
  backend: Backend<Options, Session>,
  run: Backend<Options, Session>["run"],
): Backend<Options, Session> {
  return {
    ...backend,
    name: backend.name,
    options: backend.options,
    overridable: backend.overridable,
    handlesOutput: backend.handlesOutput,
    sessionFormat: backend.sessionFormat,
    abortGraceMs: backend.abortGraceMs,
    unavailable: backend.unavailable?.bind(backend),
    knowsPrice: backend.knowsPrice?.bind(backend),
    delegatesTo: backend.delegatesTo?.bind(backend),
    outages: backend.outages?.bind(backend),
    release: backend.release?.bind(backend),
    run,
  };
}
