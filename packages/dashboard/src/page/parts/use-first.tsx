import type { ComponentChildren } from "preact";
import { useState } from "preact/hooks";
import { count } from "../format.ts";

/** The first `step` of a list that may be long, and a button for the next. */
export function useFirst<Item>(items: readonly Item[], step: number): [Item[], ComponentChildren] {
  const [limit, setLimit] = useState(step);
  const more = items.length > limit && (
    <button type="button" class="more" onClick={() => setLimit(limit + step)}>
      Show more ({count(items.length - limit)} left)
    </button>
  );
  return [items.slice(0, limit), more];
}
