import { presetAt, retirementOf } from "@troupe/backends";
import type { BackendOptions } from "@troupe/core";
import type { Entry } from "../reading/entry.ts";
import { knownProviderOf, type Scope } from "./scope.ts";

/** The provider that each built-in backend calls, unless its options send it elsewhere. */
const providerOfBackend = new Map([
  ["openai", "openai"],
  ["anthropic", "anthropic"],
  ["codex", "openai"],
  ["claude", "anthropic"],
]);

/**
 * Adds a warning if a member, a fallback or a template names a model that has a shutdown date.
 * `backend` is the name of its backend, if that is a built-in one.
 */
export function warnOfRetiredModel(
  member: Entry,
  { model, baseUrl, modelProvider }: BackendOptions,
  scope: Scope,
  backend: string | undefined,
): void {
  // With modelProvider, codex calls a server that only its own config knows.
  if (typeof model !== "string" || modelProvider !== undefined) return;
  // With a backend, the model is taken as written. Without, it may begin with its provider.
  const hasBackend = member.at("backend").isGiven;
  const provider = hasBackend ? providerOfBackend.get(backend ?? "") : knownProviderOf(model, scope);
  // An unused template may name a model of no known provider, and leave the backend to the member that will use it.
  if (!provider) return;

  const prefix = !hasBackend && model.startsWith(`${provider}:`) ? `${provider}:` : "";
  // A preset's shutdown dates hold even if the config changes its URL. Other servers count only at a preset's host.
  const host =
    typeof baseUrl === "string" ? presetAt(baseUrl) : (presetAt(scope.providerUrls.get(provider) ?? "") ?? provider);
  const retirement = host && retirementOf(model.slice(prefix.length), host);
  if (!retirement) return;
  const { shutdown, replacement } = retirement;
  const state = Date.now() >= Date.parse(shutdown) ? "was retired" : "will be retired";
  member.at("model").warn(`${model} ${state} on ${shutdown}. Use ${prefix}${replacement} instead.`);
}
