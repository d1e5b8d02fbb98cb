import { copyFileSync, existsSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createTroupe } from "troupe";
import { flush, manualClock } from "troupe/testing";
import { onTestFinished } from "vitest";
import { z } from "zod";
import { Connection } from "../src/connection.ts";

export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), "troupe-store-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** What a process would find if the one that holds `path` died this instant: the files as they are, and no lock. */
export function wreckOf(path, copy) {
  for (const suffix of ["", "-wal"]) if (existsSync(path + suffix)) copyFileSync(path + suffix, copy + suffix);
  return copy;
}

/** Runs one statement on a store, behind the engine's back, and gives the rows as arrays. */
export function rowsOf(path, sql) {
  const connection = new Connection(path, "rw");
  try {
    return connection.all(z.any(), sql).map(Object.values);
  } finally {
    connection.close();
  }
}

/** Successive troupes on one store, and on one clock. */
export function lives() {
  const folder = scratchFolder();
  const clock = manualClock(1_000_000);
  let count = 0;
  const life = {
    clock,
    path: join(folder, "0.db"),
    async start(ensembles, { config, ...options } = {}) {
      const troupe = await createTroupe({ store: life.path, ensembles, ...config }, { clock, ...options });
      onTestFinished(async () => {
        const closing = troupe.close();
        await clock.advance(10_000);
        await closing;
      });
      return troupe;
    },
    /** The next `start` gets what is on disk now. The troupe before it goes on with a file that no longer matters. */
    async crash() {
      await flush();
      await flush();
      life.path = wreckOf(life.path, join(folder, `${++count}.db`));
    },
  };
  return life;
}
