import { existsSync, lstatSync, realpathSync } from "node:fs";
import { TroupeError } from "@troupe/core";
import { z } from "zod";
import { type Connection, openForScripts } from "./connection.ts";

/** "Trpe", in the file's header. */
const applicationId = 0x54727065;

/** Entry N takes a file from version N to N + 1. Once released, an entry never changes: add another. */
export const migrations: readonly string[] = [
  `CREATE TABLE holder (id INTEGER PRIMARY KEY CHECK (id = 1), description TEXT NOT NULL);

   CREATE TABLE ensembles (name TEXT PRIMARY KEY, origin TEXT NOT NULL, spec TEXT, totals TEXT NOT NULL);

   CREATE TABLE requests (
     id INTEGER PRIMARY KEY, ensemble TEXT NOT NULL, token TEXT NOT NULL, number INTEGER NOT NULL,
     conversation TEXT NOT NULL, idempotency_key TEXT, prompt_digest TEXT, collected INTEGER NOT NULL,
     settled_at INTEGER, outcome TEXT, UNIQUE (ensemble, number));
   CREATE INDEX requests_by_key ON requests (ensemble, idempotency_key) WHERE idempotency_key IS NOT NULL;
   CREATE INDEX requests_uncollected ON requests (ensemble, number) WHERE collected = 0;
   CREATE INDEX requests_by_age ON requests (settled_at);

   CREATE TABLE conversations (
     ensemble TEXT NOT NULL, id TEXT NOT NULL, key TEXT NOT NULL, used_at INTEGER NOT NULL, busy INTEGER NOT NULL,
     PRIMARY KEY (ensemble, id)) WITHOUT ROWID;
   CREATE INDEX conversations_busy ON conversations (ensemble) WHERE busy = 1;

   CREATE TABLE history (
     cursor INTEGER PRIMARY KEY AUTOINCREMENT, ensemble TEXT NOT NULL, conversation TEXT NOT NULL,
     request INTEGER NOT NULL UNIQUE, entry TEXT NOT NULL);
   CREATE INDEX history_by_conversation ON history (ensemble, conversation);

   CREATE TABLE shelf (key TEXT PRIMARY KEY, value TEXT NOT NULL, used_at INTEGER NOT NULL);
   CREATE INDEX shelf_by_age ON shelf (used_at);

   CREATE TABLE edits (id INTEGER PRIMARY KEY, key TEXT NOT NULL, edits TEXT NOT NULL);
   CREATE INDEX edits_by_key ON edits (key);`,

  `CREATE TABLE suspensions (
     ensemble TEXT NOT NULL, number INTEGER NOT NULL, address TEXT NOT NULL, wake_at INTEGER,
     with_conversation INTEGER NOT NULL, PRIMARY KEY (ensemble, number)) WITHOUT ROWID;
   CREATE INDEX suspensions_by_time ON suspensions (ensemble, wake_at) WHERE wake_at IS NOT NULL;
   CREATE INDEX suspensions_by_address ON suspensions (ensemble, address, with_conversation);`,
];

/** The file's version, which is 0 for an empty one. Throws for one that is newer than `latest`, or no store at all. */
export function versionOf(connection: Connection, path: string, latest: number): number {
  const id = connection.pragma(z.number(), "application_id");
  if (id === 0 && connection.number("SELECT count(*) AS value FROM store.sqlite_schema") === 0) return 0;
  if (id !== applicationId) throw refusal(path, "is some other program's database. Give store another path");
  const version = connection.pragma(z.number(), "user_version");
  if (version <= latest) return version;
  throw refusal(path, `has format ${version}, and this release reads up to ${latest}. Upgrade Troupe`);
}

export function assertSound(connection: Connection, path: string): void {
  const verdict = connection.pragma(z.string(), "quick_check(1)");
  if (verdict !== "ok") throw damaged(path, verdict.slice(verdict.lastIndexOf("\n") + 1));
}

/** Runs the pending migrations in one transaction, so that a crash in the middle leaves the old version whole. */
export function migrate(path: string, from: number, steps: readonly string[]): void {
  if (from === steps.length) return;
  const database = openForScripts(path);
  try {
    database.exec("PRAGMA synchronous = FULL; BEGIN IMMEDIATE");
    for (const step of steps.slice(from)) database.exec(step);
    database.exec(`PRAGMA application_id = ${applicationId}; PRAGMA user_version = ${steps.length}; COMMIT`);
  } finally {
    database.close();
  }
}

export function damaged(path: string, why: string): TroupeError {
  // SQLite applies a log that lies beside the file even if the file was replaced, and so spoils a good backup.
  const file = existsSync(path) && lstatSync(path).isSymbolicLink() ? realpathSync(path) : path;
  const advice = `Restore it from a backup, or move it away to start afresh. Move ${file}-wal and ${file}-shm away too, also if you have just restored it: the old file's log spoils a backup`;
  return refusal(path, `is damaged, or no store (${why}). ${advice}`);
}

function refusal(path: string, why: string): TroupeError {
  return new TroupeError("store_error", `${path} ${why}. It has not been changed.`);
}
