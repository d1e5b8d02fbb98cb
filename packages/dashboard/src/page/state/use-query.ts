import { useEffect, useMemo, useRef, useState } from "preact/hooks";
import type { TroupeError } from "troupe/client";
import { coalesce } from "./coalesce.ts";
import { epoch, failureOf } from "./session.ts";

interface Query<Value> {
  value?: Value;
  failure?: TroupeError;
}

/**
 * Calls `read` on mounting, after each reconnection, when `trigger` changes, and repeatedly while `isLive` holds, with
 * `pauseMs` between calls. Only the first `read` is used, so remount the component to read something else.
 */
export function useQuery<Value>(
  read: () => Promise<Value>,
  isLive?: (value: Value) => boolean,
  pauseMs = 0,
  trigger?: unknown,
): Query<Value> {
  const [query, setQuery] = useState<Query<Value>>({});
  const isMounted = useRef(true);
  const again = useMemo(() => {
    const readAgain = coalesce(pauseMs, async () => {
      if (!isMounted.current) return;
      try {
        const value = await read();
        setQuery({ value });
        if (isLive?.(value) && !document.hidden) readAgain();
      } catch (thrown) {
        const failure = failureOf(thrown);
        setQuery(({ value }) => ({ value, failure }));
        if (failure.retryable) setTimeout(readAgain, 3000);
      }
    });
    return readAgain;
  }, []);
  useEffect(() => void again(), [epoch.value, trigger]);
  useEffect(
    () => () => {
      isMounted.current = false;
    },
    [],
  );
  return query;
}
