import type { Address } from "../address.ts";
import type { Session } from "./session.ts";

/** Describes a command's arguments: the text after the command's word and after its NAME, if it takes a NAME. */
export interface Rest {
  label: string;
  optional?: boolean;
  /** Whether `text` is a valid argument. After `use`, this tells a command from a prompt with the same first word. */
  fits?(text: string, session: Session): boolean;
  /** The completions that Tab offers. */
  choices?(typed: string, session: Session, address?: Address): readonly string[];
}

export interface Call {
  session: Session;
  rest: string;
  /** Aborts on Ctrl-C. */
  signal: AbortSignal;
}

interface Described {
  word: string;
  summary: string;
  rest?: Rest;
}

export interface SessionCommand extends Described {
  names?: undefined;
  run(call: Call): void | Promise<void>;
}

export interface EnsembleCommand extends Described {
  /** Which parts of an address the command accepts besides the ensemble's name. */
  names: readonly ("agent" | "conversation")[];
  run(call: Call, address: Address): void | Promise<void>;
}

export type Command = SessionCommand | EnsembleCommand;

export function usageOf({ word, names, rest }: Command): string {
  return [word, names && "NAME", rest && (rest.optional ? `[${rest.label}]` : rest.label)].filter(Boolean).join(" ");
}
