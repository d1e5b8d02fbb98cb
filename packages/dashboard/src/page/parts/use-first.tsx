import type { ComponentChildren } from "preact";
import { useState } from "preact/hooks";
import { count } from "../format.ts";

/** Returns the first `step` items of a long list, and a button that shows `step` more. */
export function useFirst<Item>(items: readonly Item[], step: number): [Item[], ComponentChildren] {
  const [limit, setLimit] = useState(step);
  const more = items.length > limit && (
    <button type="button" class="more" onClick={() => setLimit(limit + step)}>
      Show more ({count(items.length - limit)} left)
    </button>
  );
  return [items.slice(0, limit), more];
}
