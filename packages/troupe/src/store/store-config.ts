import { isPlainObject, TroupeError } from "@troupe/core";
import { z } from "zod";
import { Entry, Reading } from "../reading/entry.ts";
import { importIfReference, read } from "../reading/read.ts";
import type { Environment } from "../reading/variables.ts";
import { isAddress, isPostgresUrl, urlExample, whyNotPostgresUrl } from "./store-address.ts";

interface SqliteSettings {
  path: string;
  retentionDays?: number | undefined;
}

export interface PostgresSettings {
  /** May hold a password, so it must not be quoted in a message. */
  url: string;
  schema: string;
  retentionDays?: number | undefined;
}

export type StoreSettings = SqliteSettings | PostgresSettings;

const defaultSchema = "troupe";

const path = z.string().min(1).meta({ path: true });

const retentionDays = z
  .number()
  .positive()
  .optional()
  .describe("How long results and history are kept. Default: for good.");

const sqliteForm = z.strictObject({ path, retentionDays });

const postgresForm = z.strictObject({
  url: z.string().describe(`Such as ${urlExample}.`),
  schema: z
    .string()
    .regex(/^[\w-]{1,63}$/, "expected 1 to 63 ASCII letters, digits, _ or -")
    .refine((name) => !name.startsWith("pg_"), "Postgres reserves the names that begin with pg_")
    .optional()
    .describe(`The schema that holds Troupe's tables. Default: ${defaultSchema}.`),
  retentionDays,
});

export const storeSchema = z
  .union([path, sqliteForm, postgresForm])
  .describe("The SQLite file or the Postgres URL that keeps requests and conversations. Without it, memory.");

const expected = `expected the path of a SQLite file, or a URL such as ${urlExample}`;

/** Reads a config's `store`, or reports its problems and returns `undefined`. */
export async function readStoreSettings(entry: Entry): Promise<StoreSettings | undefined> {
  // A template whose variable was unset leaves the key with no value.
  if (entry.value === null) entry.warn("it has no value, which counts as leaving it out");
  if (!entry.isGiven) return undefined;
  if (typeof entry.value === "object") return readLongForm(entry);
  const text = await readAddress(entry, whyNotStore);
  if (text !== undefined && isPostgresUrl(text)) return { url: text.trim(), schema: defaultSchema };
  const file = entry.faulty ? undefined : await read(entry, path);
  return file === undefined ? undefined : { path: file };
}

async function readLongForm(entry: Entry): Promise<StoreSettings | undefined> {
  await importIfReference(entry);
  const { value, keys } = entry;
  // YAML splits a URL at a comma inside `{ }`, and reporting the rest as an unknown key would quote the password.
  if (keys.some((key) => /[@=]/.test(key))) return entry.report("expected { url: … } with the URL in quotes");
  if (keys.includes("url") && entry.at("path").isGiven) return entry.report("give path or url, not both");
  const isPostgres = isPlainObject(value) && !entry.at("path").isGiven && ("url" in value || "schema" in value);
  await readAddress(entry.at(isPostgres ? "url" : "path"), isPostgres ? whyNotPostgresUrl : whyNotPath);
  if (entry.at("url").faulty || entry.at("path").faulty) return undefined;
  const settings = await read<SqliteSettings | z.infer<typeof postgresForm>>(
    entry,
    isPostgres ? postgresForm : z.union([sqliteForm, postgresForm]),
  );
  if (!settings || "path" in settings) return settings;
  return { ...settings, url: settings.url.trim(), schema: settings.schema ?? defaultSchema };
}

/** Checks a path or a URL with its variables expanded, before path resolution can disguise a URL. */
async function readAddress(entry: Entry, whyNot: (text: string) => string | undefined): Promise<string | undefined> {
  const { value } = entry;
  const text = typeof value === "string" ? await read(entry, z.string()) : undefined;
  if (text === undefined || entry.faulty) return undefined;
  const variable = /^\$\{(\w+)(?::-)?\}$/.exec(String(value))?.[1];
  const fault = text.trim() === "" ? `${variable ?? "it"} is empty: ${expected}` : whyNot(text);
  return fault ? entry.report(fault) : text;
}

function whyNotStore(text: string): string | undefined {
  if (isPostgresUrl(text)) return whyNotPostgresUrl(text);
  return isAddress(text) ? `${expected}. For memory, set no store` : undefined;
}

function whyNotPath(text: string): string | undefined {
  return isAddress(text) ? "expected the path of a SQLite file. A Postgres URL goes under url" : undefined;
}

/**
 * The store that `--store` or the `store` option names in place of the config's, whose other settings it keeps.
 * The text is taken literally, unless all of it is one `${VARIABLE}`, which keeps a password off the command line.
 */
export async function overrideStore(
  text: string,
  declared: StoreSettings | undefined,
  env: Environment,
): Promise<StoreSettings> {
  const reading = new Reading(env);
  const written = /^\$\{\w+\}$/.test(text) ? text : escapeVariables(text);
  const address = await readAddress(new Entry(written, reading), whyNotStore);
  if (address === undefined) throw new TroupeError("invalid_input", `Invalid store: ${reading.problems[0]?.message}.`);
  const retentionDays = declared?.retentionDays;
  if (!isPostgresUrl(address)) return { path: address, retentionDays };
  return {
    url: address.trim(),
    schema: declared && "url" in declared ? declared.schema : defaultSchema,
    retentionDays,
  };
}

/** Writes text so that reading it as a config's value gives the same text back. */
export const escapeVariables = (text: string): string => text.replaceAll("${", () => "$${");
