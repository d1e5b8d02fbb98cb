import type { Address } from "../address.ts";
import type { Session } from "./session.ts";

/** What follows a command's word, and its NAME if it takes one. */
export interface Rest {
  label: string;
  optional?: boolean;
  /** Whether text is of this kind. After `use`, that tells a command from a prompt that starts with the same word. */
  fits?(text: string, session: Session): boolean;
  /** What Tab offers. */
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
  /** The parts of an address that mean something to it, beside the ensemble. */
  names: readonly ("agent" | "conversation")[];
  run(call: Call, address: Address): void | Promise<void>;
}

export type Command = SessionCommand | EnsembleCommand;

export function usageOf({ word, names, rest }: Command): string {
  return [word, names && "NAME", rest && (rest.optional ? `[${rest.label}]` : rest.label)].filter(Boolean).join(" ");
}
