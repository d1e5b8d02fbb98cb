import { expect, test } from "vitest";
import { shortened, sizeOf } from "./sizes.ts";

const many = Array.from({ length: 5000 }, (_, index) => index);

test.each([
  ["a text", many.join()],
  ["a list", many],
  ["an object", { ...many }],
])("%s is cut to fit, and what is beside it is kept", (_, output) => {
  const fitting = shortened({ output, tool: "read" }, 10_000);
  expect(sizeOf(fitting)).toBeLessThanOrEqual(10_000);
  expect(fitting.tool).toBe("read");
});
