import { PostgresCatalog } from "./catalog.ts";
import { Database, type Location, loadDriver } from "./database.ts";
import { formatOf } from "./format.ts";
import { PostgresPruning } from "./pruning.ts";

export interface StoreConnection {
  catalog: PostgresCatalog;
  pruning: PostgresPruning;
  close(): Promise<void>;
}

/** Connects to a store without joining its replicas, and creates nothing. Nothing if there is no store there yet. */
export async function connectToStore(location: Location): Promise<StoreConnection | undefined> {
  const database = new Database(await loadDriver(), location, 1, 60_000);
  const close = () => database.close();
  const format = await formatOf(database).catch((error) => close().then(() => Promise.reject(error)));
  if (format === 0) return void (await close());
  database.retries = true;
  return { catalog: new PostgresCatalog(database), pruning: new PostgresPruning(database), close };
}
