import fc from "fast-check";
import { expect, test } from "vitest";
import { StopSequences } from "./stop-sequences.ts";

/** What a model that wrote one character at a time would have kept. */
function kept(text, sequences) {
  for (let end = 1; end <= text.length; end++) {
    const lengths = sequences.filter((s) => s && text.slice(0, end).endsWith(s)).map((s) => s.length);
    if (lengths.length > 0) return text.slice(0, end - Math.max(...lengths));
  }
  return text;
}

test("the text is the same however it is split", () => {
  const word = fc.string({ unit: fc.constantFrom("a", "b", "c"), maxLength: 5 });
  const property = fc.property(fc.array(word), fc.array(word, { maxLength: 3 }), (pieces, sequences) => {
    const stops = new StopSequences(sequences);
    expect(pieces.map((piece) => stops.push(piece)).join("") + stops.end()).toBe(kept(pieces.join(""), sequences));
  });
  fc.assert(property, { seed: 7, numRuns: 2000 });
});
