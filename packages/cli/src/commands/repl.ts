import type { Context } from "../lifetime.ts";
import { type ProjectOptions, withTroupe } from "../project.ts";
import { runInteractive } from "../repl/interactive.ts";
import { runPiped } from "../repl/piped.ts";

export function repl(options: ProjectOptions, context: Context): Promise<number> {
  const run = process.stdin.isTTY && process.stdout.isTTY ? runInteractive : runPiped;
  return withTroupe(options, context, (troupe) => run(troupe, context));
}
