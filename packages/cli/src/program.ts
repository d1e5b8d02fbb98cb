import { Command, CommanderError, Help, Option } from "commander";
import manifest from "../../../package.json" with { type: "json" };
import { evalOptions } from "./eval/options.ts";
import { exitCodes } from "./exit-code.ts";
import { hidePasswords } from "./hide-passwords.ts";
import type { Context } from "./lifetime.ts";
import { ageInDays, durationInMs, inputOptions, named, numberFrom, repeatable, shared } from "./options.ts";

const examples = `
Examples:
  troupe                                      open the REPL
  troupe ask echo hello                       ask once
  git diff | troupe ask review --json         take the prompt from standard input
  troupe batch qa prompts.txt --out a.jsonl   ask every line, and go on after a crash
  troupe eval panel cases.csv --ask-all       see whether a panel beats its best member
  printf 'tell echo a\\ndrain echo' | troupe   run REPL commands from a pipe

TROUPE_TOKEN is the bearer token that serve requires, and that --url sends.
Exit codes: 0 done, 1 a request failed, 2 bad usage or config, 3 not the expected verdict.`;

const { config, url, restate, store, noStore, attach, agent, conversation } = shared;
const promptHelp = "read from standard input if not given; put -- before one that starts with a dash";
const seconds = numberFrom(0, 86_400);

/** Declares a command. `load` returns its handler, which gets the arguments, the options and the `Context`. */
type Declare = (
  usage: string,
  description: string,
  load: () => Promise<(...args: never[]) => Promise<unknown>>,
  options?: Option[],
) => Command;

/** Parses `argv` and runs the command. Each command's file is imported on demand, to keep start-up fast. */
export async function runProgram(argv: string[], context: Context): Promise<number> {
  let exitCode: number = exitCodes.done;
  const program = new Command("troupe")
    .description("Ensembles of LLM agents that you address by name. With no command, opens the REPL.")
    .version(manifest.version, "-v, --version")
    // Without this, the "-v" in a prompt such as "grep -v" would print the version.
    .enablePositionalOptions()
    .showHelpAfterError("Run troupe --help to see the commands and their options.")
    // All four arguments of send would widen the column of names until no description fits beside it.
    .configureHelp({
      subcommandTerm: (command) => new Help().subcommandTerm(command).replace("<type> [payload]", "..."),
    })
    .addHelpText("after", examples)
    .configureOutput({ outputError: (message, write) => write(hidePasswords(message)) })
    .exitOverride();
  for (const option of [config, url, restate, store, noStore]) program.addOption(option);

  const declare: Declare = (usage, description, load, options = []) => {
    const command = program.command(usage).description(description);
    command.showHelpAfterError(`Run troupe ${command.name()} --help to see its arguments and options.`);
    for (const option of [...options, config]) command.addOption(option);
    return command.action(async () => {
      refuseMisplaced(program, command);
      const given = [...command.processedArgs, command.optsWithGlobals(), context];
      const result: unknown = await Reflect.apply(await load(), undefined, given);
      if (typeof result === "number") exitCode = result;
    });
  };
  declareAsking(declare);
  declareProject(declare);
  declareServing(declare);
  declareOnServer(declare);

  try {
    // Add "repl" ourselves. With commander's default command, a misspelt command would get no "did you mean".
    const { operands, unknown } = program.parseOptions(argv);
    await program.parseAsync(operands.length + unknown.length === 0 ? [...argv, "repl"] : argv, { from: "user" });
    return exitCode;
  } catch (thrown) {
    if (!(thrown instanceof CommanderError)) throw thrown;
    return thrown.exitCode === 0 ? exitCodes.done : exitCodes.usage;
  }
}

/** Rejects an option that was typed before the command's name if the command lacks it, instead of ignoring it. */
function refuseMisplaced(program: Command, command: Command): void {
  for (const [name, value] of Object.entries(program.opts())) {
    const flag = value === false ? `--no-${name}` : `--${name}`;
    if (!command.options.some(({ long }) => long === flag)) command.error(`error: ${command.name()} takes no ${flag}`);
  }
}

function declareAsking(declare: Declare): void {
  declare("ask", "ask an ensemble once, and print its answer", async () => (await import("./commands/ask.ts")).ask, [
    new Option("--json", "print the whole reply as JSON"),
    named("--expect-verdict <verdict>", "exit with 3 unless the consensus agrees on this"),
    new Option("--timeout <seconds>", "fail the request if it takes longer").argParser(numberFrom(0.001, 86_400)),
    ...[attach, agent, conversation("a throwaway one"), shared.context],
    named("--record <file>", "save what every member was asked and answered"),
    named("--replay <file>", "answer from a recording, with no model").conflicts("record"),
    new Option("-q, --quiet", "show no progress"),
    ...[url, restate, store, noStore],
  ])
    .argument("<name>", "the ensemble")
    .argument("[prompt...]", promptHelp);

  const batch = async () => (await import("./commands/batch.ts")).batch;
  const batchHelp =
    "ask every line of a file, and write JSON Lines in the same order\nIt also reads and writes CSV and TSV tables";
  declare("batch", batchHelp, batch, [
    named(
      "-o, --out <file>",
      "where the results go (default: standard output)\nA name that ends in .csv or .tsv gets a table",
    ),
    ...inputOptions,
    new Option("--concurrency <n>", "lines under way at once (default: what fills the ensemble, or 8)").argParser(
      numberFrom(1, 10_000, { whole: true }),
    ),
    shared.context,
    new Option("--retry-failed", "ask again every line that failed in an earlier run"),
    new Option("--restart", "forget an earlier run, and ask every line").conflicts("retryFailed"),
    new Option("-q, --quiet", "show no progress"),
    ...[url, restate, store, noStore],
  ])
    .argument("<name>", "the ensemble")
    .argument(
      "<file>",
      "one prompt a line, or JSON Lines with prompt and id; - for standard input\nIt may also be a CSV or TSV table with those columns",
    );

  const evaluate = async () => (await import("./commands/eval.ts")).evaluate;
  declare("eval", "score ensembles on cases with known answers, and find a cheaper one", evaluate, [
    ...evalOptions,
    ...[url, restate, store, noStore],
  ])
    .usage("[options] <name...> <cases>")
    .argument("<names-and-cases...>", "ensembles, then JSON Lines or a table with prompt, expected and perhaps id");

  const send = async () => (await import("./commands/send.ts")).send;
  declare("send", "send an event to a flow in a server, a cluster or a store", send, [url, restate, store])
    .argument("<name>", "the ensemble")
    .argument("<token>", "the request")
    .argument("<type>", "the type of the event")
    .argument("[payload]", "JSON, inline YAML or text; - for standard input");

  const repl = async () => (await import("./commands/repl.ts")).repl;
  declare("repl", "open the REPL, or run its commands from standard input", repl, [url, restate, store, noStore]);
}

function declareProject(declare: Declare): void {
  const list = async () => (await import("./commands/list.ts")).list;
  declare("list", "list the ensembles", list, [new Option("--json", "print them as JSON"), url, restate]);

  const check = async () => (await import("./commands/check.ts")).check;
  declare("check", "check the config, and say which ensembles cannot run here and why", check);

  declare("init", "write a starter config that works offline", async () => (await import("./commands/init.ts")).init);

  declare("models", "list the models that a provider offers", async () => (await import("./commands/models.ts")).models)
    .argument("<provider>", "a preset such as openai or ollama, or one of the config's providers")
    .argument("[match]", "list only the ids that contain this");

  const history = async () => (await import("./commands/history.ts")).history;
  declare("history <name>", "print a conversation's requests, tool calls and replies", history, [
    new Option("--json", "print them as JSON Lines"),
    ...[conversation("default"), url, restate, store],
  ]);

  declare("prune", "delete what is old from the store", async () => (await import("./commands/prune.ts")).prune, [
    new Option("--older-than <age>", "such as 12h, 30d or 2w (default: store.retentionDays)").argParser(ageInDays),
    new Option("--uncollected", "also the results of tells that nobody has collected"),
    new Option("--conversations", "also idle conversations, with what their agents remember"),
    store,
  ]);

  declare("copy <file>", "copy a SQLite store into Postgres", async () => (await import("./commands/copy.ts")).copy, [
    named("--store <url>", "the database to copy into (default: the config's store)"),
    named("--schema <name>", "the schema in it (default: the config's, or troupe)"),
  ]);
}

function declareServing(declare: Declare): void {
  const serve = async () => (await import("./commands/serve.ts")).serve;
  const attachmentUrlsHelp = "what to do with a caller's attachment URLs (default: refuse)";
  declare("serve", "serve the ensembles over HTTP, and print the URL", serve, [
    new Option("--port <port>", "0 picks a free one").default(4747).argParser(numberFrom(0, 65_535, { whole: true })),
    new Option("--host <host>", "any but a loopback address needs TROUPE_TOKEN").default("127.0.0.1"),
    named("--store <path>", "the store (default: the config's, or .troupe/troupe.db)"),
    ...[noStore, restate],
    new Option("--grace <seconds>", "how long open requests get at shutdown").default(8).argParser(seconds),
    new Option("--allow-start", "let callers start and stop ensembles"),
    new Option("--allow-context", "let callers send a request's context"),
    repeatable("--allow-host <name>", "answer to this host name too"),
    repeatable("--allow-origin <origin>", "let this web origin call"),
    repeatable("--allow-override <option>", "let callers override this, in place of the default list"),
    new Option("--attachment-urls <how>", attachmentUrlsHelp).choices(["refuse", "pass", "fetch"]),
    new Option("--trust-schemas", "take any output schema, even with patterns that could stall the server"),
    new Option("--approval-wait <seconds>", "how long an OpenAI, Ollama or MCP call waits for a decision")
      .default(45)
      .argParser(seconds),
    new Option("--max-body <megabytes>", "the largest request (default: 32)").argParser(numberFrom(0.001, 500)),
    new Option("-q, --quiet", "log only warnings"),
  ]);

  const worker = async () => (await import("./commands/worker.ts")).worker;
  declare("worker", "run the ensembles for a Restate cluster, and print the URL", worker, [
    new Option("--port <port>", "0 picks a free one").default(9080).argParser(numberFrom(0, 65_535, { whole: true })),
    new Option("--host <host>", "any but a loopback address needs --identity-key").default("127.0.0.1"),
    named("--register <url>", "tell Restate's admin API of this deployment"),
    named("--advertise <url>", "where Restate finds it, such as a balancer"),
    named("--restate <url>", "the ingress, for behaviors that reach other names"),
    repeatable("--identity-key <key>", "serve only requests signed by this key"),
    new Option("--allow-start", "let callers start and stop ensembles"),
    new Option("--grace <seconds>", "how long running work gets at shutdown").default(8).argParser(seconds),
  ]);

  const mcp = async () => (await import("./commands/mcp.ts")).mcp;
  declare("mcp", "serve the ensembles as MCP tools on standard input and output", mcp, [url, restate, store, noStore]);

  const acp = async () => (await import("./commands/acp.ts")).acp;
  const acpOptions = [url, restate, store, noStore, shared.context];
  declare("acp <name>", "serve an ensemble to an editor, as an ACP agent", acp, acpOptions);
}

function declareOnServer(declare: Declare): void {
  const load = (name: "tell" | "poll" | "watch" | "drain" | "status" | "cancel") => async () =>
    (await import("./commands/on-server.ts"))[name];
  const json = new Option("--json", "print JSON");
  const group = "Commands for a running server (--url) or cluster (--restate):";
  const commands = [
    declare("tell", "ask in the background, and print the token", load("tell"), [
      ...[attach, agent, conversation("default"), shared.context],
      named("--idempotency-key <key>", "the same key gives the same token"),
      new Option("--delay <time>", "begin later, such as in 90s, 15m, 12h or 3d").argParser(durationInMs),
      url,
      restate,
    ])
      .argument("<name>", "the ensemble")
      .argument("[prompt...]", promptHelp),
    declare("poll <name> <token>", "print a tell's answer, or pending", load("poll"), [json, url, restate]),
    declare("watch <name> <token>", "show a request from its start, and as it goes on", load("watch"), [
      new Option("--json", "print its events as JSON Lines"),
      ...[url, restate],
    ]),
    declare("drain <name>", "wait for all tells, and collect them in the order told", load("drain"), [
      new Option("--timeout <seconds>", "collect those that have finished by then").argParser(seconds),
      new Option("--json", "print them as JSON Lines"),
      ...[conversation("all"), url, restate],
    ]),
    declare("status [name]", "show what is running, and what has been spent", load("status"), [
      conversation("all"),
      json,
      url,
      restate,
    ]),
    declare("cancel <name> <token>", "cancel a request", load("cancel"), [url, restate]),
  ];
  for (const command of commands) command.helpGroup(group);
}
