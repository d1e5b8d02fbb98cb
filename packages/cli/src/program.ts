import { Command, CommanderError, Option } from "commander";
import manifest from "../../../package.json" with { type: "json" };
import { exitCodes } from "./exit-code.ts";
import type { Context } from "./lifetime.ts";

const examples = `
Examples:
  troupe                                    open the REPL
  troupe ask echo hello                     ask once
  git diff | troupe ask review --json       take the prompt from standard input
  printf 'tell echo a\\ndrain echo' | troupe  run REPL commands from a pipe

Exit codes: 0 done, 1 a request failed, 2 bad usage or config.`;

const config = new Option(
  "-c, --config <file>",
  "the config (default: TROUPE_CONFIG, or troupe.yaml here or in config/)",
);

const collect = (value: string, earlier: string[] = []) => [...earlier, value];

/** Each command is a file of its own, loaded when it runs, so that none pays for another's imports. */
export async function runProgram(argv: string[], context: Context): Promise<number> {
  let exitCode: number = exitCodes.done;
  const program = new Command("troupe")
    .description("Ensembles of LLM agents that you address by name. With no command, opens the REPL.")
    .version(manifest.version, "-v, --version")
    .addOption(config)
    // Or a prompt's "grep -v" would print the version.
    .enablePositionalOptions()
    .showHelpAfterError("Run troupe --help to see the commands and their options.")
    .addHelpText("after", examples)
    .exitOverride();

  program
    .command("ask")
    .description("ask an ensemble once, and print its answer")
    .argument("<name>", "the ensemble")
    .argument("[prompt...]", "read from standard input if not given; put -- before one that starts with a dash")
    .option("--json", "print the whole reply as JSON")
    .option("--attach <file>", "send an image, a PDF, a text file or a URL along (repeatable)", collect)
    .option("--agent <name>", "the switchboard agent to ask")
    .option("--conversation <id>", "the conversation to ask in (default: a throwaway one)")
    .option("-q, --quiet", "show no progress")
    .action(async (name, words, _, command) => {
      const { ask } = await import("./commands/ask.ts");
      await ask(name, words, command.optsWithGlobals(), context);
    });

  program
    .command("list")
    .description("list the ensembles")
    .option("--json", "print them as JSON")
    .action(async (_, command) => {
      const { list } = await import("./commands/list.ts");
      await list(command.optsWithGlobals(), context);
    });

  program
    .command("check")
    .description("check the config, and say which ensembles cannot run here and why")
    .action(async (_, command) => {
      const { check } = await import("./commands/check.ts");
      await check(command.optsWithGlobals(), context);
    });

  program
    .command("init")
    .description("write a starter config that works offline")
    .action(async (_, command) => {
      const { init } = await import("./commands/init.ts");
      await init(command.optsWithGlobals(), context);
    });

  program
    .command("models")
    .description("list the models that a provider offers")
    .argument("<provider>", "a preset such as openai or ollama, or one of the config's providers")
    .argument("[match]", "list only the ids that contain this")
    .action(async (provider, match, _, command) => {
      const { models } = await import("./commands/models.ts");
      await models(provider, match, command.optsWithGlobals(), context);
    });

  program
    .command("repl")
    .description("open the REPL, or run its commands from standard input")
    .action(async (_, command) => {
      const { repl } = await import("./commands/repl.ts");
      exitCode = await repl(command.optsWithGlobals(), context);
    });

  for (const command of program.commands) command.addOption(config);

  try {
    // Not commander's default command, which would take a misspelt command for an argument and suggest nothing.
    const { operands, unknown } = program.parseOptions(argv);
    await program.parseAsync(operands.length + unknown.length === 0 ? ["repl", ...argv] : argv, { from: "user" });
    return exitCode;
  } catch (thrown) {
    if (!(thrown instanceof CommanderError)) throw thrown;
    return thrown.exitCode === 0 ? exitCodes.done : exitCodes.usage;
  }
}
