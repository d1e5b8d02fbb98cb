const megabyte = 1024 * 1024;
let heapLimit: number | undefined;

/** The size at which this process runs out of heap. */
export function heapLimitBytes(): number {
  // Bun has no such limit, and reports a multiple of its use so far. It gets the limit that Node would choose.
  heapLimit ??= process.versions.bun
    ? Math.min(
        (process.constrainedMemory() || Infinity) / 2,
        process.getBuiltinModule("node:os").totalmem() / 2,
        4096 * megabyte,
      )
    : process.getBuiltinModule("node:v8").getHeapStatistics().heap_size_limit;
  return heapLimit;
}

/** A small heap needs a larger part of itself for code, for its young generation and for short-lived copies. */
export const defaultMemoryBytes = (): number =>
  Math.floor(Math.max(heapLimitBytes() / 4, heapLimitBytes() / 2 - 192 * megabyte));
