// The browser client bundles this file, so it must import nothing.

/** Resolves to whether `work` succeeds within `ms`. Rejects if `work` rejects within that time. */
export function succeedsWithin(ms: number, work: Promise<unknown>): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(resolve, ms, false);
    work.then(() => resolve(true), reject).finally(() => clearTimeout(timer));
  });
}
