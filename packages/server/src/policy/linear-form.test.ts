import { expect, test } from "vitest";
import { linearForm } from "./linear-form.ts";

/** Every text of up to `length` of these characters. */
const textsOf = (chars: string, length: number) =>
  length === 0 ? [""] : ["", ...textsOf(chars, length - 1).flatMap((text) => [...chars].map((char) => text + char))];

const texts = textsOf("a@.- \n", 6);

test.each([
  /^\S+@\S+$/,
  /^\S+@\S+\.\S+$/,
  /^[^\s@]+@[^\s@]+\.[^\s@]+$/,
  /^.+@.+\..+$/,
  /^[\s\S]{0,}@[\s\S]{0,}$/,
  /^[^ -]{2,}@[^ -]{2,}$/,
  /^\S+-\S+$|.*\.a$/,
  /[a-z]+-\.+/,
])("%s gets a form that accepts the same texts", ({ source }) => {
  const form = linearForm(source);
  expect(form).toBeTypeOf("string");
  expect(form).not.toBe(source);
  const [before, after] = [source, form].map((pattern) => new RegExp(pattern, "u"));
  expect(texts.filter((text) => before.test(text) !== after.test(text))).toEqual([]);
});

test("a linear pattern stays as it is", () => expect(linearForm("^[^@]+@.+$")).toBe("^[^@]+@.+$"));

test.each(["^(a+)+$", "^\\S+@.+x$", "^.*.*$", "(a)+\\1", "("])("%j has none", (pattern) =>
  expect(linearForm(pattern)).toBeUndefined(),
);
