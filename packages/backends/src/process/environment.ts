import { presets } from "../providers/presets.ts";
import type { ProgramOptions } from "./options.ts";

export type Environment = Readonly<Record<string, string | undefined>>;

/**
 * What a coding agent does not inherit. A provider's key would move a subscriber to API billing, and any command that
 * the model runs could print it. The rest tell a CLI that it is inside another session, which can block its start.
 */
export const withheldFromAgents: readonly string[] = [
  ...[...presets.values()].flatMap(({ keyVariables }) => keyVariables),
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
