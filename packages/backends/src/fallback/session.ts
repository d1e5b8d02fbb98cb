import { type Backend, sessionFormatOf } from "@troupe/core";
import { isModelBackend } from "../model/backend.ts";
import type { Transcript } from "../model/transcript.ts";

/** Model backends share the transcript. Any other keeps its own session, and is told the turns that it missed. */
export interface ChainSession {
  transcript: Transcript;
  /** By `slotOf`. `heard` counts entries of the transcript. */
  own: Record<string, { session: unknown; heard: number }>;
}

/** With the format in it, so that a backend never gets the session of another that once had its place. */
export const slotOf = (backend: Backend, position: number): string => `${position}:${sessionFormatOf(backend)}`;

export const isChainSession = (saved: unknown): saved is { troupeFallback: ChainSession } =>
  typeof saved === "object" && saved !== null && "troupeFallback" in saved;

/** Reads what any chain with this primary has saved, or the primary alone, so that fallbacks can come and go. */
export function readSession(saved: unknown, chain: readonly Backend[]): ChainSession {
  const slots = chain.map(slotOf);
  if (isChainSession(saved)) {
    const { transcript, own } = saved.troupeFallback;
    return { transcript, own: Object.fromEntries(Object.entries(own).filter(([slot]) => slots.includes(slot))) };
  }
  const [primary] = chain;
  if (saved === undefined || !primary) return { transcript: [], own: {} };
  if (isModelBackend(primary) && Array.isArray(saved)) return { transcript: saved, own: {} };
  return { transcript: [], own: { [slotOf(primary, 0)]: { session: saved, heard: 0 } } };
}

export function savedForm(session: ChainSession, primary: Backend | undefined): unknown {
  const isModelsAlone = primary && isModelBackend(primary) && Object.keys(session.own).length === 0;
  return isModelsAlone ? session.transcript : { troupeFallback: session };
}

/** A model may have trimmed the front of the transcript, which moves the place up to which each backend has heard it. */
export function withTranscript({ transcript: before, own }: ChainSession, transcript: Transcript): ChainSession {
  if (Object.values(own).every(({ heard }) => before[heard - 1] === transcript[heard - 1])) return { transcript, own };
  const kept = new Set(transcript);
  const moved = Object.entries(own).map(([slot, { session, heard }]) => [
    slot,
    { session, heard: before.slice(0, heard).filter((entry) => kept.has(entry)).length },
  ]);
  return { transcript, own: Object.fromEntries(moved) };
}
