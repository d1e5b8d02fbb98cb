import { createHash } from "node:crypto";

const reserved = new Set(["tell", "poll", "cancel"]);
/** Valid tool names. Stricter than MCP's own rule, because clients pass the name on to model APIs. */
const usable = /^[\w-]{1,64}$/;
const derived = /--[\da-f]{8}$/;

/** The ensemble's name if that is a valid tool name, else a slug plus a hash. Other ensembles never affect it. */
export function toolNameOf(ensemble: string): string {
  if (usable.test(ensemble) && !reserved.has(ensemble) && !derived.test(ensemble)) return ensemble;
  const words = ensemble.normalize("NFKD").replace(/\p{M}/gu, "").match(/\w+/g) ?? ["ensemble"];
  return `${words.join("_").slice(0, 40)}--${createHash("sha256").update(ensemble).digest("hex").slice(0, 8)}`;
}
