import { existsSync, mkdirSync, realpathSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { messageOf, type StoreContents, TroupeError } from "@troupe/core";
import { z } from "zod";
import { Connection } from "./connection.ts";
import { contentsOf } from "./contents.ts";
import { assertSound, damaged, migrate, migrations, versionOf } from "./format.ts";
import { describeThisProcess, tryLock } from "./lock.ts";
import { createPrivately, makePrivate } from "./private-file.ts";
import { SqliteReader } from "./reader.ts";
import { SqliteStore } from "./store.ts";

/** Opens a store, or creates it, for this process alone. A file that is refused is left unchanged. */
export function openStore(given: string, steps = migrations): SqliteStore {
  return explained(given, () => {
    mkdirSync(dirname(given), { recursive: true, mode: 0o700 });
    createPrivately(given);
    // Links are resolved, so that two paths to one file use the same lock.
    const path = realpathSync(given);
    const version = () => inspecting(path, (connection) => versionOf(connection, given, steps.length));
    // The version is checked before locking, so that no lock file is created beside another program's database.
    version();
    const unlock = tryLock(path);
    if (!unlock) throw inUse(path, given);
    try {
      inspecting(path, (connection) => assertSound(connection, given));
      return new SqliteStore(prepare(path, version(), steps), unlock);
    } catch (error) {
      unlock();
      throw error;
    }
  });
}

/** Opens a store read-only, without its lock, so another process may be using it. Nothing if there is no store yet. */
export function readStore(path: string): SqliteReader | undefined {
  if (!existsSync(path)) return undefined;
  return explained(path, () => {
    const version = inspecting(path, (connection) => versionOf(connection, path, migrations.length));
    if (version === 0) return undefined;
    // A reader uses only the tables of version 1, so an older file needs no upgrade.
    return new SqliteReader(new Connection(path, "ro"));
  });
}

/** Opens a store read-only to copy it, and holds its lock until `close`, so that no process changes it meanwhile. */
export function readContents(given: string): { contents: StoreContents; close(): void } {
  if (!existsSync(given)) throw new TroupeError("invalid_input", `There is no store at ${given}. Check the path.`);
  return explained(given, () => {
    const path = realpathSync(given);
    const version = () => inspecting(path, (connection) => versionOf(connection, given, migrations.length));
    if (version() === 0) throw new TroupeError("invalid_input", `${given} is empty, so there is nothing to copy.`);
    const unlock = tryLock(path);
    if (!unlock) throw inUse(path, given, "Stop that one first, so that the copy misses nothing.");
    try {
      inspecting(path, (connection) => assertSound(connection, given));
      const format = version();
      const connection = new Connection(path, "ro");
      const close = () => {
        try {
          connection.close();
        } finally {
          unlock();
        }
      };
      return { contents: contentsOf(connection, format), close };
    } catch (error) {
      unlock();
      throw error;
    }
  });
}

function prepare(path: string, version: number, steps: readonly string[]): Connection {
  for (const suffix of ["", "-wal", "-shm"]) makePrivate(path + suffix);
  const connection = new Connection(path, "rw");
  try {
    // Switch to WAL without a rollback journal: after a kill, the next start's read-only check could not apply one.
    if (connection.pragma(z.string(), "journal_mode") !== "wal") connection.exec("PRAGMA store.journal_mode = OFF");
    for (const setting of ["journal_mode = WAL", "synchronous = FULL", "journal_size_limit = 16777216"])
      connection.exec(`PRAGMA store.${setting}`);
    migrate(path, version, steps);
    connection.run("INSERT OR REPLACE INTO holder VALUES (1, ?)", describeThisProcess());
    return connection;
  } catch (error) {
    connection.close();
    throw error;
  }
}

function inspecting<Result>(path: string, look: (connection: Connection) => Result): Result {
  const stats = statSync(path);
  if (!stats.isFile()) throw new Error("it is a folder or a device, and must be a file");
  // SQLite would take a single byte for an empty database, and write over it.
  if (stats.size === 1) throw new Error("file is not a database");
  const connection = new Connection(path, "ro");
  try {
    return look(connection);
  } finally {
    connection.close();
  }
}

function inUse(path: string, given: string, advice = "Stop that one, or give this one another store."): TroupeError {
  const [holder = "another process"] = inspecting(path, (connection) =>
    versionOf(connection, given, Infinity) > 0 ? connection.texts("SELECT description AS value FROM holder") : [],
  );
  const message = `${given} is in use by ${holder}. ${advice}`;
  return new TroupeError("store_error", message, { retryable: true });
}

function explained<Result>(path: string, open: () => Result): Result {
  try {
    return open();
  } catch (thrown) {
    if (/^SQLITE_(CORRUPT|NOTADB)/.test(Object(thrown).code) || /malformed|not a database/.test(messageOf(thrown)))
      throw damaged(path, messageOf(thrown));
    throw TroupeError.from(thrown, "store_error", `The store ${path} cannot be opened`);
  }
}
