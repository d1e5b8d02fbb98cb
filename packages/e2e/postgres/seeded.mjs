import { createHash } from "node:crypto";

/** Random choices that are the same for the same seed. */
export function seeded(seed) {
  let drawn = 0;
  const fraction = () => createHash("sha256").update(`${seed}/${drawn++}`).digest().readUInt32BE() / 2 ** 32;
  const below = (limit) => Math.floor(fraction() * limit);
  return {
    between: (low, high) => low + below(high - low + 1),
    chance: (share) => fraction() < share,
    pick: (items) => items[below(items.length)],
    shuffled: (items) =>
      items
        .map((item) => [fraction(), item])
        .sort(([a], [b]) => a - b)
        .map(([, item]) => item),
  };
}
