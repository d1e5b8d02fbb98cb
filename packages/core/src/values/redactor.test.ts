import fc from "fast-check";
import { expect, test } from "vitest";
import { Redactor } from "./redactor.ts";

const key = "sk-live-0123456789abcdefghijklmnopqrs";

function streamed(redactor, pieces, hidesCutKeys = false) {
  const passed = [];
  const stream = redactor.stream((text) => passed.push(text), hidesCutKeys);
  for (const piece of pieces) piece === null ? stream.flush() : stream.push(piece);
  stream.flush();
  return passed;
}

test.each([false, true])("no part of a key passes, wherever the text is split (hidesCutKeys: %s)", (hidesCutKeys) => {
  const keys = [key, `${key}-longer`, "another-secret-value"];
  const words = fc.array(fc.constantFrom(...keys, "s", "sk-", " ", "an", "text "), { maxLength: 8 });
  const property = fc.property(words, fc.array(fc.nat(120)), (parts, sizes) => {
    const text = parts.join("");
    const cuts = [0, ...sizes.toSorted((a, b) => a - b), Infinity];
    const pieces = cuts.slice(1).map((end, at) => text.slice(cuts[at], end));
    const expected = parts.map((part) => (keys.includes(part) ? "[redacted]" : part)).join("");
    expect(streamed(new Redactor(keys), pieces, hidesCutKeys).join("")).toBe(expected);
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});

test("only an ending that could start a key is held back", () => {
  expect(streamed(new Redactor([key]), ["a dog", " and cats", " ask"])).toEqual(["a dog", " and cat", "s a", "sk"]);
});

test("a flush repeats no text, and the rest of a key that it interrupts is still hidden", () => {
  expect(streamed(new Redactor([key]), ["cats", null, "k", null, "y"]).join("")).toBe("catsky");
  expect(streamed(new Redactor([key]), ["a s", null, key.slice(1), "!"]).join("")).toBe("a s[redacted]!");
  expect(streamed(new Redactor([key]), [key.slice(0, 20), null, key.slice(20), "!"], true).join("")).toBe(
    "[redacted]!",
  );
});

test("a key that breaks off is hidden with hidesCutKeys", () => {
  const cut = key.slice(0, -1);
  expect(streamed(new Redactor([key]), [...`${cut}… ${cut}`], true).join("")).toBe("[redacted]… [redacted]");
});

test("an open stream hides a key that is added later, however many keys follow while it is in use", () => {
  const redactor = new Redactor([]);
  let passed = "";
  const stream = redactor.stream((text) => (passed += text));
  stream.push("a ");
  redactor.add(key);
  for (let n = 0; n < 20; n++) redactor.add(`rotated-key-${n}.`)();
  for (const char of key) stream.push(char);
  expect(passed).toBe("a [redacted]");
  expect(redactor.text("rotated-key-0. rotated-key-19.")).toBe("rotated-key-0. [redacted]");
});

test("JSON is redacted in keys and values, also where JSON escapes the secret", () => {
  const secret = 'pass"word\\1';
  const clean = { count: 1, text: "nothing" };
  const redactor = new Redactor([secret]);
  expect(redactor.json({ [secret]: [`a ${secret}`, 2] })).toEqual({ "[redacted]": ["a [redacted]", 2] });
  expect(redactor.json(clean)).toBe(clean);
});
