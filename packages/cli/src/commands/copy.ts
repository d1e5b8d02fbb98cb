import { copyStore } from "@troupe/troupe";
import { storeOf } from "@troupe/troupe/engine-parts";
import { usageError } from "../exit-code.ts";
import type { Context } from "../lifetime.ts";
import { counted } from "../output/figures.ts";
import { loadProject, type StoreOptions, withStore } from "../project.ts";

export async function copy(file: string, options: StoreOptions & { schema?: string }, context: Context): Promise<void> {
  const { config } = await loadProject(options, context);
  const store = await storeOf(config, options.store);
  if (!store || !("url" in store))
    throw usageError(
      "Name the Postgres database to copy into: give --store URL, or set the config's store to its URL.",
    );
  const schema = options.schema ?? store.schema;
  const stopSpinner = context.screen.spin(() => "copying");
  const copied = await copyStore(file, withStore(config, { ...store, schema }), { signal: context.signal }).finally(
    stopSpinner,
  );
  const requests = `${counted(copied.requests, "request")} (${copied.open} open)`;
  context.screen.print(
    `Copied ${requests} and ${counted(copied.conversations, "conversation")} into the schema ${schema}.`,
  );
}
