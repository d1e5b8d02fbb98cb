import { TroupeError } from "@troupe/core";
import { z } from "zod";
import type { Database } from "./database.ts";
import { format1 } from "./format-1.ts";

/** Entry N takes a schema from format N to N + 1. Once released, an entry never changes: add another. */
const migrations: readonly string[] = [format1];

const found = z.object({
  encoding: z.string(),
  hasSchema: z.boolean(),
  tables: z.array(z.string()),
  isOurs: z.boolean(),
  mayCreate: z.boolean(),
  role: z.string(),
});

type Inspection = Pick<z.infer<typeof found>, "hasSchema" | "mayCreate" | "role"> & { version: number };

/** The schema's format, which is 0 if it is missing or empty. Throws for a newer one, and for another program's tables. */
export async function formatOf(database: Database, latest = migrations.length): Promise<number> {
  return (await inspect(database, latest)).version;
}

async function inspect(database: Database, latest: number): Promise<Inspection> {
  const sql = `
    SELECT current_setting('server_encoding') AS encoding, EXISTS (SELECT FROM pg_namespace WHERE nspname = $1) AS "hasSchema",
      ARRAY(SELECT relname::text FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE nspname = $1) AS tables,
      EXISTS (SELECT FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace WHERE nspname = $1 AND proname = 'join_store') AS "isOurs",
      coalesce((SELECT has_schema_privilege(oid, 'CREATE') FROM pg_namespace WHERE nspname = $1),
        has_database_privilege(current_database(), 'CREATE')) AS "mayCreate", quote_ident(current_user) AS role`;
  const { encoding, tables, isOurs, ...rights } = await database.one(found, sql, database.schemaName);
  const refusal = (why: string) => new TroupeError("store_error", `${database.name} ${why}. It has not been changed.`);
  if (encoding !== "UTF8")
    throw refusal(`has the encoding ${encoding}, which cannot hold all text. Use a UTF8 database`);
  if (tables.length === 0) return { version: 0, ...rights };
  if (!tables.includes("format") || !isOurs)
    throw refusal("has some other program's tables. Give store another schema");
  const { version } = await database.one(
    z.object({ version: z.number() }),
    `SELECT version FROM ${database.schema}.format`,
  );
  if (version <= latest) return { version, ...rights };
  throw refusal(`has format ${version}, and this release reads up to ${latest}. Upgrade Troupe`);
}

/**
 * Creates or upgrades the schema. Each step is one statement, and so one transaction, which a crash cannot leave half done.
 * Replicas that start together take turns by a lock, and a step that another has made meanwhile is skipped.
 */
export async function migrate(database: Database, steps = migrations): Promise<void> {
  const { schema } = database;
  const { version, hasSchema, mayCreate, role } = await inspect(database, steps.length);
  if (version < steps.length && !mayCreate) {
    const grant = hasSchema
      ? `GRANT ALL ON SCHEMA ${schema} TO ${role}`
      : `CREATE SCHEMA ${schema} AUTHORIZATION ${role}`;
    const why = `the role ${role} has no right to create it or its tables. Have an administrator run: ${grant}`;
    throw new TroupeError("store_error", `${database.name} cannot be set up: ${why}`);
  }
  for (const [from, step] of [...steps.entries()].slice(version)) {
    await database.script(`
      DO $migration$ BEGIN
        PERFORM pg_advisory_xact_lock(hashtextextended('troupe migrate ${schema}', 0));
        ${hasSchema ? "" : `CREATE SCHEMA IF NOT EXISTS ${schema};`}
        PERFORM set_config('search_path', '${schema}, pg_temp', true);
        CREATE TABLE IF NOT EXISTS format AS SELECT 0 AS version, md5(random()::text) AS salt;
        IF (SELECT version FROM format) = ${from} THEN
          EXECUTE $step$ ${step} $step$;
          UPDATE format SET version = ${from + 1};
        END IF;
      END $migration$`);
  }
}
