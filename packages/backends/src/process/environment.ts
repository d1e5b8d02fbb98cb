import { presets } from "../providers/presets.ts";
import type { Environment } from "../providers/schema.ts";
import type { ProgramOptions } from "./options.ts";

/**
 * What a coding agent does not inherit. A provider's key would move a subscriber to API billing, and any command that
 * the model runs could print it. With a token of Troupe's, such a command could approve tool calls. The rest tell a CLI
 * that it is inside another session, which can block its start.
 */
export const withheldFromAgents: readonly string[] = [
  ...[...presets.values()].flatMap(({ keyVariables }) => keyVariables),
  "TROUPE_TOKEN",
  "TROUPE_RESTATE_TOKEN",
  "CLAUDECODE",
  "CLAUDE_CODE_ENTRYPOINT",
  "CLAUDE_CODE_SESSION_ID",
  "CLAUDE_CODE_SSE_PORT",
  "CODEX_THREAD_ID",
];

export function childEnvironment(
  parent: Environment,
  { env, inheritEnv = true }: ProgramOptions,
  withheld: readonly string[],
): Record<string, string> {
  const inherited = inheritEnv ? Object.entries(parent).filter(([name]) => !withheld.includes(name)) : [];
  const merged = Object.entries({ ...Object.fromEntries(inherited), ...env });
  return Object.fromEntries(merged.filter((entry): entry is [string, string] => typeof entry[1] === "string"));
}
