import type { Ensemble } from "./ensemble.ts";
import { MemoryResults } from "./memory-results.ts";

const warned = new WeakSet<Ensemble>();

/** Frees memory in any of an engine's ensembles until `isEnough`, beginning with what is missed least. */
export function reclaim(ensembles: Ensemble[], isEnough: () => boolean): void {
  for (const free of [unloadConversations, suspendRequests, dropRecords, dropSeenResults, expireResults]) {
    for (const ensemble of ensembles) {
      if (isEnough()) return;
      free(ensemble, isEnough);
    }
  }
}

type Free = (ensemble: Ensemble, isEnough: () => boolean) => void;

const unloadConversations: Free = ({ conversations }, isEnough) => conversations.unloadUntil(isEnough);

/** Suspends the requests that only wait. They leave memory after the next commit, so only later calls get the room. */
const suspendRequests: Free = ({ suspensions }) => suspensions?.suspendAll();

const dropRecords: Free = (ensemble, isEnough) => {
  if (ensemble.records.dropUntil(isEnough)) warnOnce(ensemble);
};

const dropSeenResults: Free = (ensemble, isEnough) => {
  if (ensemble.results instanceof MemoryResults && ensemble.results.dropUntil(isEnough, "seen")) warnOnce(ensemble);
};

const expireResults: Free = (ensemble, isEnough) => {
  if (ensemble.results instanceof MemoryResults && ensemble.results.dropUntil(isEnough, "unseen")) warnOnce(ensemble);
};

function warnOnce(ensemble: Ensemble): void {
  if (warned.has(ensemble)) return;
  warned.add(ensemble);
  const message = `Memory is at limits.maxMemoryBytes, so "${ensemble.name}" drops its oldest records and, if that is not enough, its oldest results. Agents forget nothing. Set a store to keep them all.`;
  // A listener may call the troupe, which must not happen in the middle of a step.
  queueMicrotask(() => ensemble.services.telemetry.warn(ensemble.name, message));
}
