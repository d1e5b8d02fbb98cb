import type { BackendOptions } from "../contracts/backend.ts";
import { cloneJson } from "../values/json.ts";
import { holdsSecret } from "../values/secrets.ts";
import type { Activity } from "./activity.ts";
import type { Agent } from "./agent.ts";
import { withOptions } from "./backend-options.ts";
import type { AgentRecord, SetUpCallback } from "./record.ts";

/** Runs `init` or `preRun`. Returns the changes to the agent's record, and the backend's options from then on. */
export async function runSetUp(
  agent: Agent,
  activity: Activity,
  name: SetUpCallback,
): Promise<{ changes: AgentRecord; options: BackendOptions }> {
  const { options: given } = await activity.call(name);
  const { definition, host, record, options } = agent;
  if (!given) return { changes: { setUp: name }, options };
  try {
    // Secrets are never stored and `init` runs only once, so a secret from `init` would be lost at a restart.
    if (name === "init" && host.isStored && holdsSecret(given))
      throw new TypeError("its options hold a secret, which the store would lose. Return that from preRun");
    return {
      changes: { setUp: name, options: { ...record.options, ...given } },
      options: withOptions(definition.backend, options, cloneJson(given, "options")),
    };
  } catch (thrown) {
    throw activity.crash(`in ${name}`, thrown);
  }
}
