import type { Status, Troupe } from "@troupe/core";

const latest = ":latest";

/** Ollama's clients add `:latest` to a name, on its OpenAI routes too. An ensemble's exact name comes first. */
export async function ensembleNamed(troupe: Troupe<never>, model: string): Promise<string> {
  const name = model.normalize();
  if (!name.endsWith(latest) || (await troupe.list()).includes(name)) return name;
  return name.slice(0, -latest.length);
}

/** The name with the tag that Ollama's clients expect, unless that would be another ensemble's. */
export function tagged(name: string, all: readonly string[]): string {
  return name.includes(":") || all.includes(name + latest) ? name : name + latest;
}

/** Leaves out an ensemble that stops while the list is being made. */
export async function statusOfAll(troupe: Troupe<never>): Promise<Status[]> {
  const statuses = await Promise.all(
    (await troupe.list()).map((name) =>
      troupe.status(name).catch((error) => (error?.code === "not_found" ? [] : Promise.reject(error))),
    ),
  );
  return statuses.flat();
}

export function describeEnsemble({ name, description, strategy }: Status): string {
  return description ?? `The ensemble "${name}" (strategy: ${strategy}).`;
}

/** Whether a request to it is one turn of one agent, so that a limit on that turn is a limit on the answer. */
export async function answersAlone(troupe: Troupe<never>, { strategy, agents }: Status): Promise<boolean> {
  if (strategy !== "solo" && strategy !== "pool") return false;
  const nested = agents[0]?.ensemble;
  return nested === undefined || answersAlone(troupe, await troupe.status(nested));
}
