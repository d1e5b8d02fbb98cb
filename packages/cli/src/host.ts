import { TroupeError } from "@troupe/core";
import { createTroupe, type HostedTroupe, type Troupe, type TroupeOptions } from "@troupe/troupe";
import { storeOf } from "@troupe/troupe/engine-parts";
import { usageError } from "./exit-code.ts";
import type { Context } from "./lifetime.ts";
import { loadEnvironment, loadProject, type Project, type ProjectOptions } from "./project.ts";

export interface HostOptions extends ProjectOptions {
  url?: string;
  restate?: string;
  store?: string | false;
}

export interface Remote {
  url: string;
  isCluster: boolean;
}

/**
 * Where the ensembles run, which decides what happens to open requests when the command ends. A `store` belongs to this
 * process alone. A `replica` shares its store with any number of other processes.
 */
export type Host = ({ kind: "memory" | "store" | "replica" } & Project) | { kind: "server"; url: string };

/** Whether other processes can see and answer this command's requests, and this command sees other people's. */
export const isShared = ({ kind }: Host): boolean => kind === "server" || kind === "replica";

/** Ends a sentence that says when the requests that stay open in a store go on. */
export const whenResumed = ({ kind }: Host): string =>
  kind === "replica" ? "at another replica, or at the next start" : "at the next start";

export type Use<Result, Kind = Troupe> = (troupe: Kind, host: Host) => Promise<Result>;

/** The server or cluster to use, if any. `--config` and `--store` mean "run locally", overriding the variables. */
export async function remoteOf(
  options: HostOptions,
  context: Context,
  { clusterOnly = false } = {},
): Promise<Remote | undefined> {
  const flagged = eitherOf(options.url, options.restate, "--url or --restate");
  if (flagged && options.store !== undefined) {
    const [kind, flag] = flagged.isCluster ? ["cluster", "--restate"] : ["server", "--url"];
    throw usageError(`A ${kind} has its own store, so ${flag} cannot go with --store or --no-store.`);
  }
  await loadEnvironment(options, context);
  const isLocal = options.config !== undefined || options.store !== undefined;
  const { TROUPE_URL, TROUPE_RESTATE } = process.env;
  const server = clusterOnly ? undefined : TROUPE_URL;
  return flagged ?? (isLocal ? undefined : eitherOf(server, TROUPE_RESTATE, "TROUPE_URL or TROUPE_RESTATE"));
}

function eitherOf(server: string | undefined, cluster: string | undefined, names: string): Remote | undefined {
  if (server && cluster) throw usageError(`Give ${names}, not both.`);
  const url = server || cluster;
  return url ? { url, isCluster: !server } : undefined;
}

export function restateHeaders(): Record<string, string> | undefined {
  const token = process.env.TROUPE_RESTATE_TOKEN;
  return token ? { authorization: `Bearer ${token}` } : undefined;
}

export async function withCluster<Result>(
  url: string,
  context: Context,
  use: Use<Result, HostedTroupe>,
): Promise<Result> {
  const { connectRestate } = await import("@troupe/restate");
  const troupe = await connectRestate(url, { headers: restateHeaders() });
  return closing(troupe, context, () => use(troupe, { kind: "server", url }));
}

/** Runs `use` on the server or cluster that the options name, or else on a troupe in this process. */
export async function withTroupe<Result>(
  options: HostOptions & { lazy?: boolean },
  context: Context,
  use: Use<Result>,
): Promise<Result> {
  const remote = await remoteOf(options, context);
  if (remote) return withServer(remote, context, use);
  return withOwnTroupe(await loadProject(options, context), { store: options.store, lazy: options.lazy }, context, use);
}

export async function withOwnTroupe<Result>(
  project: Project,
  { warn, ...options }: TroupeOptions & { warn?(message: string): void },
  context: Context,
  use: Use<Result, HostedTroupe>,
): Promise<Result> {
  const kind = await kindOf(project, options.store);
  const starting = createTroupe(project.config, options);
  const troupe = await (kind === "store" ? starting.catch(adviseIfLocked) : starting);
  troupe.on("warning", ({ message }) => (warn ? warn(message) : context.screen.warn(message)));
  return closing(troupe, context, () => use(troupe, { kind, ...project }));
}

async function kindOf({ config }: Project, named: string | false | undefined): Promise<"memory" | "store" | "replica"> {
  // `createTroupe` reports a faulty store, together with the config's other problems.
  const store = named === false ? undefined : await storeOf(config, named).catch(() => undefined);
  return store === undefined ? "memory" : "url" in store ? "replica" : "store";
}

export async function withServer<Result>(
  { url, isCluster }: Remote,
  context: Context,
  use: Use<Result>,
): Promise<Result> {
  if (isCluster) return withCluster(url, context, use);
  if (!/^https?:\/\//i.test(url) || !URL.canParse(url))
    throw usageError("--url and TROUPE_URL take what troupe serve prints, such as http://127.0.0.1:4747.");
  const { connect } = await import("@troupe/server/client");
  const troupe: Troupe = connect(url, { token: process.env.TROUPE_TOKEN || undefined });
  // Close the client a second after an abort, so that an unresponsive server cannot keep the command running.
  context.signal.addEventListener("abort", () => setTimeout(() => void troupe.close(), 1000));
  return closing(troupe, context, () => use(troupe, { kind: "server", url }));
}

async function closing<Result>(troupe: Troupe, { signal }: Context, use: () => Promise<Result>): Promise<Result> {
  try {
    signal.throwIfAborted();
    return await use();
  } finally {
    await troupe.close();
  }
}

function adviseIfLocked(thrown: unknown): never {
  const isLocked = thrown instanceof TroupeError && thrown.code === "store_error" && thrown.retryable;
  throw isLocked ? thrown.with({ message: `${thrown.message} If it is troupe serve, reach it with --url.` }) : thrown;
}
