import { type HostOptions, withTroupe } from "../host.ts";
import type { Context } from "../lifetime.ts";
import { runInteractive } from "../repl/interactive.ts";
import { runPiped } from "../repl/piped.ts";

export function repl(options: HostOptions, context: Context): Promise<number> {
  const run = process.stdin.isTTY && process.stdout.isTTY ? runInteractive : runPiped;
  return withTroupe(options, context, (troupe, host) => run(troupe, host, context));
}
