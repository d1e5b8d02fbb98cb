/**
 * Returns a function that schedules `work`. However often that function is called, runs of `work` never overlap and are
 * `pauseMs` apart, and a run always starts after the last call. `work` must not reject.
 */
export function coalesce(pauseMs: number, work: () => unknown): () => void {
  let isWanted = false;
  let isRunning = false;
  return async () => {
    isWanted = true;
    if (isRunning) return;
    isRunning = true;
    while (isWanted) {
      isWanted = false;
      await work();
      await new Promise((resolve) => setTimeout(resolve, pauseMs));
    }
    isRunning = false;
  };
}
