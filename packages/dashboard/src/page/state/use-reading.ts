import { useEffect, useMemo, useRef, useState } from "preact/hooks";
import type { TroupeError } from "troupe/client";
import { coalesce } from "./coalesce.ts";
import { epoch, failureOf } from "./session.ts";

interface Reading<Value> {
  value?: Value;
  failure?: TroupeError;
}

/**
 * Reads now, after each reconnection, when `cue` changes, and for as long as `isLive`, but at most once in `restMs`.
 * To read something else, mount anew.
 */
export function useReading<Value>(
  read: () => Promise<Value>,
  isLive: (value: Value) => boolean,
  restMs: number,
  cue?: unknown,
): Reading<Value> {
  const [reading, setReading] = useState<Reading<Value>>({});
  const isMounted = useRef(true);
  const again = useMemo(() => {
    const readAgain = coalesce(restMs, async () => {
      if (!isMounted.current) return;
      try {
        const value = await read();
        setReading({ value });
        if (isLive(value) && !document.hidden) readAgain();
      } catch (thrown) {
        const failure = failureOf(thrown);
        setReading(({ value }) => ({ value, failure }));
        if (failure.retryable) setTimeout(readAgain, 3000);
      }
    });
    return readAgain;
  }, []);
  useEffect(() => void again(), [epoch.value, cue]);
  useEffect(
    () => () => {
      isMounted.current = false;
    },
    [],
  );
  return reading;
}
