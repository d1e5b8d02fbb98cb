import fc from "fast-check";
import { expect, test } from "vitest";
import { exactJson, PlainTextStream, plainText } from "./plain-text.ts";

test.each([
  ["colours and movement", "a\x1b[1;31mb\x1b[2J\x1b[?25lc", "abc"],
  ["a title ended by BEL", "a\x1b]0;title\x07b", "ab"],
  ["a link ended by ST", "\x1b]8;;http://x\x1b\\label\x1b]8;;\x1b\\", "label"],
  ["8-bit forms", "a\x9b31mb\x9d52;c;x\x9cc\x85", "abc"],
  ["a device string, a reset and a character set", "a\x1bPq#0\x1b\\b\x1bcc\x1b(0d", "abcd"],
  ["a string that never ends, to the end of its line", "a\x1b]0;open\nb", "a\nb"],
  ["what would overwrite", "safe\rrm\b\x07\x00\x7f\r\n", "saferm\n"],
  ["nothing from ordinary text", "\ttab é 日本 👩‍💻 [31m\n", "\ttab é 日本 👩‍💻 [31m\n"],
])("strips %s", (_, text, plain) => {
  expect(plainText(text)).toBe(plain);
});

const unit = fc.constantFrom(..."\x1b\x1b[]P\\\x07\x9b\x9c\x9d\r\n;0 ?(ma\u202e😀");
const hostile = fc.array(unit, { maxLength: 40, size: "max" }).map((units) => units.join(""));

test("leaves no control character, and gives the same however the text is cut", () => {
  fc.assert(
    fc.property(hostile, fc.array(fc.nat(5)), (text, sizes) => {
      const stream = new PlainTextStream();
      let rest = text;
      const pieces = [...sizes, Infinity].map((size) => {
        const piece = rest.slice(0, size);
        rest = rest.slice(piece.length);
        return stream.push(piece);
      });
      expect(pieces.join("")).toBe(plainText(text));
      for (const piece of pieces) expect(piece).not.toMatch(/[^\P{Cc}\n]|\p{Cs}/u);
    }),
    { seed: 1, numRuns: 5000 },
  );
});

test("JSON keeps every character, and hides none", () => {
  fc.assert(
    fc.property(hostile, (text) => {
      expect(JSON.parse(exactJson(text))).toBe(text);
      expect(exactJson(text)).not.toMatch(/[\p{Cc}\p{Cf}]/u);
    }),
    { seed: 1 },
  );
});
