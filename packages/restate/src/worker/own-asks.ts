import { normalizeName } from "@troupe/core";
import type { Peers } from "@troupe/core/engine-parts";
import type { Place } from "../keys.ts";
import { ownKey } from "./messages.ts";

/** A behavior's ask of its own conversation stays in its engine, which can tell if that would wait for itself. */
export function keepingOwnAsks(cluster: Peers, engine: Peers, { ensemble, conversation, ephemeral }: Place): Peers {
  return {
    ...cluster,
    ask(name, prompt, options) {
      const isOwn =
        !ephemeral &&
        !options?.ephemeral &&
        normalizeName(String(name)) === ensemble &&
        normalizeName(String(options?.conversation ?? "default")) === conversation;
      // Only the cluster knows the keys of earlier runs.
      return isOwn && options?.idempotencyKey === undefined
        ? engine.ask(name, prompt, { ...options, idempotencyKey: ownKey() })
        : cluster.ask(name, prompt, options);
    },
  };
}
