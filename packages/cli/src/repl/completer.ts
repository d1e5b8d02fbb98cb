import { abortable } from "@troupe/core";
import { findAddress } from "../address.ts";
import { commands, findCommand } from "./commands/index.ts";
import type { Session } from "./session.ts";
import { quoted, splitWord } from "./words.ts";

const statusTimeoutMs = 2000;

/** Returns the choices for a line, and the end of the line that they would replace. */
type Completer = (line: string) => [choices: string[], replaced: string];

/** Tab completion. Uses a snapshot of the statuses, because keystrokes cannot wait for a remote troupe to answer. */
export async function completerFor(session: Session): Promise<Completer> {
  // The prompt comes back even if the server does not answer.
  const signal = AbortSignal.timeout(statusTimeoutMs);
  await session.refreshNames(signal);
  const asked = Promise.all(session.names.map((name) => session.troupe.status(name).catch(() => undefined)));
  const statuses = await abortable(asked, signal).catch(() => []);
  const agentAddresses = statuses.flatMap(
    (status) => status?.accepts?.agentNames?.map((agent) => `${status.name}/${agent}`) ?? [],
  );
  return (line) => {
    const [choices, typed] = choicesFor(line.trimStart(), session, agentAddresses);
    const matches = choices.filter((choice) => choice.startsWith(typed));
    const [only] = matches;
    return [only && matches.length === 1 && !only.endsWith("/") ? [`${only} `] : matches, typed];
  };
}

/** `agentAddresses` holds `NAME/AGENT` for each agent that a request may name. */
function choicesFor(line: string, session: Session, agentAddresses: string[]): [readonly string[], string] {
  if (!/\s/.test(line)) return [commands.map(({ word }) => word), line.replace(/^\//, "")];
  const [word, args] = splitWord(line);
  const command = findCommand(word);
  const addresses = args.includes("/") ? agentAddresses.map(quoted) : [];
  if (!command?.names) {
    const choices = command?.rest?.choices?.(args, session) ?? [];
    return [command?.word === "use" ? [...choices, ...addresses] : choices, args];
  }
  const [name, rest] = splitWord(args);
  const address = findAddress(name, session.names);
  const isNamed = address && (rest !== "" || /\s$/.test(args));
  if (isNamed) return [command.rest?.choices?.(rest, session, address) ?? [], rest];
  return [[...session.names.map(quoted), ...(command.names.includes("agent") ? addresses : [])], args];
}
