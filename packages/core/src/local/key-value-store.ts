import type { KeyValueStore } from "../contracts/troupe.ts";
import type { Persistable } from "../persistence/change-set.ts";
import type { UnitOfWork } from "../persistence/unit-of-work.ts";
import type { Clock } from "../platform/clock.ts";
import { defaultMemoryBytes } from "../platform/heap-limit.ts";
import { RoundRobin } from "../platform/round-robin.ts";
import { Tally } from "../platform/tally.ts";
import { TroupeError } from "../values/error.ts";
import { parseJsonInput } from "../values/json.ts";

const maxEntries = 100_000;
/** An entry may hold images, so the number of entries alone bounds nothing. */
const maxChars = 128 * 1024 * 1024;

/** JSON text by key, behind `troupe.kv`. Setting `undefined` deletes. */
export interface Entries {
  get(key: string): Promise<string | undefined>;
  set(key: string, value: string | undefined, tenant: string | undefined): Promise<void>;
}

/** The `kv` of one tenant, or of the owner. */
export function keyValueStoreOf(entries: Entries, tenant: string | undefined): KeyValueStore {
  const keyFor = (key: string) => JSON.stringify([tenant ?? null, key]);
  return {
    get: async (key) => JSON.parse((await entries.get(keyFor(key))) ?? "null") ?? undefined,
    set: async (key, value) => entries.set(keyFor(key), JSON.stringify(parseJsonInput(value, "value")), tenant),
  };
}

export function storedEntries(unitOfWork: UnitOfWork, clock: Clock): Entries {
  return {
    async get(key) {
      await unitOfWork.commitNow();
      return unitOfWork.query((catalog) => catalog.value(key));
    },
    async set(key, value) {
      let cause: TroupeError | undefined;
      const entry: Persistable = {
        save: (writes) => void writes.push({ call: "shelve", args: [key, value ?? null, clock.now()] }),
        saveFailed(error) {
          // The caller is told of the failure, so the value must not turn up with a later commit.
          unitOfWork.unleased.unmark(entry);
          cause = error;
        },
      };
      unitOfWork.unleased.markDirty(entry);
      await unitOfWork.committed();
      if (cause) throw new TroupeError("store_error", "The store could not be written.", { cause, retryable: true });
    },
  };
}

/** Without a store, only the latest entries are kept. The tenants who have the most lose theirs first. */
export function memoryEntries(maxMemoryBytes = defaultMemoryBytes()): Entries {
  const mostChars = Math.min(maxChars, maxMemoryBytes / 4);
  const entries = new Map<string, { value: string; tenant: string | undefined }>();
  const oldestFirst = new RoundRobin<string>();
  const chars = new Tally();
  const isLarge = (tenant: string | undefined) => chars.of(tenant) * chars.tenantCount >= chars.total;
  const forget = (key: string) => {
    const entry = entries.get(key);
    if (entry) chars.add(entry.tenant, -entry.value.length);
    entries.delete(key);
  };
  return {
    get: async (key) => entries.get(key)?.value,
    async set(key, value, tenant) {
      if (entries.has(key)) oldestFirst.delete(tenant, key);
      forget(key);
      if (value === undefined) return;
      // Room is made first, so that the new entry stays however large it is.
      while (entries.size >= maxEntries || (entries.size > 0 && chars.total + value.length > mostChars))
        forget(oldestFirst.shiftFromLarge(entries.size >= maxEntries ? undefined : isLarge) ?? key);
      entries.set(key, { value, tenant });
      oldestFirst.push(tenant, key);
      chars.add(tenant, value.length);
    },
  };
}
