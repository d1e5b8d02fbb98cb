import { whenGivenUp } from "../contracts/giving-up.ts";
import type { WaitOptions } from "../contracts/request-options.ts";
import type { Request } from "../conversation/request.ts";
import type { Clock } from "../platform/clock.ts";

/** Resolves when all of `requests` have settled. Rejects if the caller's signal or timeout comes first. */
export function allSettled(clock: Clock, requests: Request[], options: WaitOptions, subject: string): Promise<void> {
  if (requests.length === 0) return Promise.resolve();
  return new Promise((resolve, reject) => {
    let left = requests.length;
    const stopWatching = whenGivenUp(clock, options, subject, (error) => {
      stopWatching();
      for (const stopListening of listeners) stopListening();
      reject(error);
    });
    const countDown = () => {
      if (--left > 0) return;
      stopWatching();
      resolve();
    };
    const listeners = requests.map((request) => request.onSettled(countDown));
  });
}
