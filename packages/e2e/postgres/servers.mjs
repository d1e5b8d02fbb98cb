// A throwaway Postgres and PgBouncer, each a real process on loopback. Plain JavaScript, because the benchmark uses it too.
import { execFile, execFileSync, spawn } from "node:child_process";
import { randomBytes, randomInt } from "node:crypto";
import { once } from "node:events";
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { promisify } from "node:util";
import pg from "pg";

const HOST = "127.0.0.1";
const DEBIAN_VERSIONS = "/usr/lib/postgresql";

/** Finds a program in the folder that `variable` names, or else in `folders` and on the PATH. */
function findProgram(name, variable, folders) {
  const given = process.env[variable];
  const candidates = given ? [given] : [...folders, ...(process.env.PATH ?? "").split(delimiter)];
  const found = candidates.map((folder) => join(folder, name)).find(existsSync);
  if (!found) throw new Error(`Cannot find ${name}. Install it, or set ${variable} to the folder that holds it.`);
  return found;
}

export function postgresProgram(name) {
  const versions = existsSync(DEBIAN_VERSIONS) ? readdirSync(DEBIAN_VERSIONS).sort((a, b) => b - a) : [];
  const folders = versions.map((version) => join(DEBIAN_VERSIONS, version, "bin"));
  return findProgram(name, "POSTGRES_BIN", folders);
}

/** Postgres and PgBouncer refuse to run as root, so root runs them as `nobody`. */
function serverAccount() {
  if (process.getuid() !== 0) return {};
  const id = (flag) => Number(execFileSync("id", [flag, "nobody"], { encoding: "utf8" }));
  return { uid: id("-u"), gid: id("-g") };
}

/**
 * A free port below the range that the system gives to outgoing connections,
 * so that no such connection takes the port while its server restarts.
 */
export async function freePort() {
  for (let tries = 0; tries < 20; tries++) {
    const port = randomInt(22_000, 32_000);
    const server = createServer().listen(port, HOST);
    try {
      await once(server, "listening");
    } catch {
      continue;
    }
    await once(server.close(), "close");
    return port;
  }
  throw new Error("Found no free port");
}

/** `url` with another port, for a pooler or a proxy in front of the same database. */
export const withPort = (url, port) => Object.assign(new URL(url), { port }).href;

/** A temporary folder that the servers' account owns, and the options that run a program in it. */
function workspace(prefix) {
  const account = serverAccount();
  const folder = mkdtempSync(join(tmpdir(), prefix));
  if (account.uid !== undefined) chownSync(folder, account.uid, account.gid);
  return { folder, options: { ...account, cwd: folder, env: { LC_ALL: "C" } } };
}

/** Starts a server, and resolves once its own log says that it is ready. It is stopped at the latest when this process exits. */
async function launch(program, args, options, readyLine) {
  const child = spawn(program, args, { ...options, stdio: ["ignore", "ignore", "pipe"] });
  const quit = () => child.kill("SIGQUIT");
  process.once("exit", quit);
  const ended = once(child, "close").finally(() => process.off("exit", quit));
  const server = {
    pid: child.pid,
    log: "",
    stop(signal) {
      child.kill(signal);
      return ended;
    },
  };
  await new Promise((resolve, reject) => {
    child.stderr.on("data", (chunk) => {
      server.log = (server.log + chunk).slice(-50_000);
      if (server.log.includes(readyLine)) resolve();
    });
    ended.then(() => reject(new Error(`${program} ended before it was ready:\n${server.log}`)), reject);
  });
  return server;
}

/** Runs one statement on a connection of its own, and returns the rows. */
export async function query(url, text, values) {
  const client = new pg.Client({ connectionString: url });
  // A lost connection also rejects the call, which is where it is reported.
  client.on("error", () => {});
  await client.connect();
  try {
    return (await client.query(text, values)).rows;
  } finally {
    await client.end();
  }
}

/** The signals behind `pg_ctl stop --mode`. An immediate stop is a crash: the next start replays the write-ahead log. */
const STOP_SIGNALS = { fast: "SIGINT", immediate: "SIGQUIT" };

/**
 * Starts an empty Postgres that asks for a password and syncs every commit to disk. `settings` are the server's own.
 * `url` logs in as an ordinary role that owns its database, as a hosted Postgres would give. `adminUrl` is the superuser's.
 */
export async function startPostgres(settings = {}) {
  const { folder, options } = workspace("troupe-postgres-");
  const [password, adminPassword] = [randomBytes(12).toString("hex"), randomBytes(12).toString("hex")];
  const port = await freePort();
  const all = { port, listen_addresses: HOST, unix_socket_directories: "", fsync: "on", ...settings };
  const args = ["-D", "data", ...Object.entries(all).flatMap(([name, value]) => ["-c", `${name}=${value}`])];
  const urlOf = (database) => `postgres://troupe:${password}@${HOST}:${port}/${database}`;
  let server;
  let databases = 0;

  const postgres = {
    port,
    password,
    url: urlOf("troupe"),
    adminUrl: `postgres://admin:${adminPassword}@${HOST}:${port}/postgres`,
    get pid() {
      return server.pid;
    },
    get log() {
      return server.log;
    },
    query: (text, values) => query(postgres.url, text, values),
    /** Creates an empty database, and returns its URL. */
    async createDatabase(name = `troupe_${++databases}`) {
      await query(postgres.adminUrl, `CREATE DATABASE ${name} OWNER troupe`);
      return urlOf(name);
    },
    async start() {
      server = await launch(postgresProgram("postgres"), args, options, "ready to accept connections");
    },
    stop: (mode = "fast") => server?.stop(STOP_SIGNALS[mode]),
    async restart(mode = "fast") {
      await postgres.stop(mode);
      await postgres.start();
    },
    /** Stops the server and deletes its data. */
    async end() {
      await postgres.stop("immediate");
      rmSync(folder, { recursive: true, force: true });
    },
  };

  try {
    writeFileSync(join(folder, "password"), adminPassword, { mode: 0o644 });
    const login = ["--username=admin", "--pwfile=password", "--auth=scram-sha-256"];
    await promisify(execFile)(postgresProgram("initdb"), ["data", ...login, "--encoding=UTF8", "--no-sync"], options);
    await postgres.start();
    await query(postgres.adminUrl, `CREATE ROLE troupe LOGIN PASSWORD '${password}'`);
    await postgres.createDatabase("troupe");
  } catch (error) {
    await postgres.end();
    throw error;
  }
  return postgres;
}

/** Starts PgBouncer in transaction mode before every database of `postgres`. `settings` are PgBouncer's own. */
export async function startPgBouncer(postgres, settings = {}) {
  const program = findProgram("pgbouncer", "PGBOUNCER_BIN", ["/usr/sbin"]);
  const { folder, options } = workspace("troupe-pgbouncer-");
  const port = await freePort();
  const all = {
    listen_addr: HOST,
    listen_port: port,
    unix_socket_dir: "",
    auth_type: "scram-sha-256",
    auth_file: "users.txt",
    pool_mode: "transaction",
    // By default PgBouncer reuses the most recent server connection, which would hide any reliance on session state.
    server_round_robin: 1,
    min_pool_size: 3,
    ...settings,
  };
  const lines = Object.entries(all).map(([name, value]) => `${name} = ${value}`);
  const config = ["[databases]", `* = host=${HOST} port=${postgres.port}`, "[pgbouncer]", ...lines];
  writeFileSync(join(folder, "pgbouncer.ini"), `${config.join("\n")}\n`);
  writeFileSync(join(folder, "users.txt"), `"troupe" "${postgres.password}"\n`);
  const server = await launch(program, ["pgbouncer.ini"], options, "process up");
  return {
    port,
    pid: server.pid,
    url: withPort(postgres.url, port),
    get log() {
      return server.log;
    },
    async end() {
      await server.stop("SIGKILL");
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
