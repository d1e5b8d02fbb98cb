import type { TroupeError } from "@troupe/core";
import { closest, distance } from "fastest-levenshtein";
import { type Address, findAddress, unknownEnsemble } from "../address.ts";
import { usageError } from "../exit-code.ts";
import { exactJson, preview } from "../output/plain-text.ts";
import { type Command, type EnsembleCommand, usageOf } from "./command.ts";
import { commands, findCommand } from "./commands/index.ts";
import { ask } from "./commands/requests.ts";
import type { Session } from "./session.ts";
import { quoted, splitWord } from "./words.ts";

export type Action = (signal: AbortSignal) => void | Promise<void>;

/**
 * Returns the action for a REPL entry. After `use`, an entry is a command only if its arguments fit the command or it
 * starts with a slash, so that "tell me a joke" and "list the planets" are prompts.
 */
export function interpret(entry: string, session: Session): Action | undefined {
  const { current } = session;
  if (entry.trim() === "" || (!current && /^\s*#/.test(entry))) return undefined;
  const [word, args] = splitWord(entry);
  const command = findCommand(word);
  const isExplicit = !current || word.startsWith("/") || args.trim() === "";
  const bound = command && bind(command, args, session, isExplicit);
  if (typeof bound === "function") return bound;
  if (bound && isExplicit) throw bound;
  if (current && !/^\/\w+$/.test(word)) return (signal) => ask.run({ session, rest: entry, signal }, current);
  throw unknownCommand(word, session);
}

function bind(command: Command, args: string, session: Session, isExplicit: boolean): Action | TroupeError {
  const misuse = usageError(`Usage: ${usageOf(command)}`);
  const fits = (rest: string) => {
    if (rest.trim() === "") return !command.rest || command.rest.optional;
    // For an explicit command, skip `fits`: the command itself gives a more precise error for a bad argument.
    return command.rest && (isExplicit || (command.rest.fits?.(rest.trim(), session) ?? true));
  };
  if (!command.names) return fits(args) ? (signal) => command.run({ session, rest: args.trim(), signal }) : misuse;

  const [word, afterName] = splitWord(args);
  const named = findAddress(word, session.names);
  const address = named ?? (isExplicit ? session.current : undefined);
  const rest = named ? afterName : args;
  if (!address || !fits(rest)) return word && !named ? unknownEnsemble(word, session.names) : misuse;
  return (named && unsupportedPart(command, named)) ?? ((signal) => command.run({ session, rest, signal }, address));
}

function unsupportedPart({ word, names }: EnsembleCommand, address: Address): TroupeError | undefined {
  const part = (["agent", "conversation"] as const).find((key) => address[key] && !names.includes(key));
  return part && usageError(`${word} takes no ${part}. Leave "${address[part]}" out.`);
}

function unknownCommand(word: string, { names }: Session): TroupeError {
  // Escape invisible characters, so that the user can see why the word was not recognised.
  const typed = preview(exactJson(word).slice(1, -1), 40).replace(/^\//, "");
  if (findAddress(typed, names)) {
    return usageError(`"${typed}" is an ensemble. Type: ask ${quoted(typed)} PROMPT, or: use ${quoted(typed)}`);
  }
  const words = commands.map((command) => command.word);
  const nearest = closest(typed.toLowerCase(), words);
  const hint = distance(typed.toLowerCase(), nearest) <= 2 ? `Did you mean ${nearest}? ` : "";
  return usageError(`There is no command "${typed}". ${hint}Type help to see the commands.`);
}
