/**
 * Gives a function that asks for `work`. However often it is called, runs never overlap, rest `restMs` in between,
 * and one of them starts after the last call. `work` must not reject.
 */
export function coalesce(restMs: number, work: () => unknown): () => void {
  let isWanted = false;
  let isRunning = false;
  return async () => {
    isWanted = true;
    if (isRunning) return;
    isRunning = true;
    while (isWanted) {
      isWanted = false;
      await work();
      await new Promise((resolve) => setTimeout(resolve, restMs));
    }
    isRunning = false;
  };
}
