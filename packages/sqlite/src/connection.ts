import { pathToFileURL } from "node:url";
import Database from "libsql";
import { z } from "zod";

/** A value to bind. Booleans are excluded, because libsql aborts the process when it is given one. */
export type Value = string | number | null;

const uriOf = (path: string, mode: "ro" | "rw") => `${pathToFileURL(path)}?mode=${mode}`;

/** For SQL that takes no values and gives no rows. Closing it closes the file, and undoes an open transaction. */
export function openForScripts(path: string, busyTimeoutMs = 5000): Pick<Database.Database, "exec" | "close"> {
  return new Database(uriOf(path, "rw"), { timeout: busyTimeoutMs });
}

/**
 * A database with its statements prepared once, and its rows checked. The file is attached as `store`, which pragmas
 * must name: libsql keeps a main file open after `close`, until the garbage collector has taken its last statement.
 */
export class Connection {
  readonly path: string;
  readonly #database = new Database(":memory:", { timeout: 5000 });
  readonly #statements = new Map<string, Database.Statement<[Value[]]>>();

  constructor(path: string, mode: "ro" | "rw") {
    this.path = path;
    this.run("ATTACH ? AS store", uriOf(path, mode));
  }

  exec(sql: string): void {
    this.#database.exec(sql);
  }

  /** Gives the number of rows changed. */
  run(sql: string, ...values: Value[]): number {
    return this.#prepared(sql).run(values).changes;
  }

  one<Row>(schema: z.ZodType<Row>, sql: string, ...values: Value[]): Row | undefined {
    const row = this.#prepared(sql).get(values);
    return row === undefined ? undefined : schema.parse(row);
  }

  all<Row>(schema: z.ZodType<Row>, sql: string, ...values: Value[]): Row[] {
    return this.#prepared(sql)
      .all(values)
      .map((row) => schema.parse(row));
  }

  /** For a query whose one column is called `value`. */
  number(sql: string, ...values: Value[]): number {
    return this.one(numberRow, sql, ...values)?.value ?? 0;
  }

  pragma<Answer>(schema: z.ZodType<Answer>, name: string): Answer {
    return schema.parse(Object.values(Object(this.#prepared(`PRAGMA store.${name}`).get([])))[0]);
  }

  texts(sql: string, ...values: Value[]): string[] {
    return this.all(textRow, sql, ...values).map(({ value }) => value);
  }

  transaction<Result>(work: () => Result): Result {
    this.exec("BEGIN IMMEDIATE");
    try {
      const result = work();
      this.exec("COMMIT");
      return result;
    } catch (error) {
      // On a full disk SQLite has already rolled back, and a second rollback would throw and hide the real error.
      if (this.#database.inTransaction) this.exec("ROLLBACK");
      throw error;
    }
  }

  close(): void {
    if (!this.#database.open) return;
    try {
      this.exec("DETACH store");
    } finally {
      this.#statements.clear();
      this.#database.close();
    }
  }

  #prepared(sql: string): Database.Statement<[Value[]]> {
    const statement = this.#statements.get(sql) ?? this.#database.prepare<[Value[]]>(sql);
    this.#statements.set(sql, statement);
    return statement;
  }
}

const numberRow = z.object({ value: z.number() });
const textRow = z.object({ value: z.string() });
