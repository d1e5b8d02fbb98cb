import { expect, test } from "vitest";
import { isLinear } from "./pattern.ts";

test.each([
  "^[a-z]+$",
  "^\\d{3}-\\d{4}$",
  "^[A-Z]{2,3}(-\\d+)*$",
  "^[a-z0-9]+(?:-[a-z0-9]+)*$",
  "^(foo|far|bar)$",
  "^[^@]+@[^@]+$",
  "^\\p{L}+( \\p{L}+)*$",
  "^https?://.*",
  "^-?\\d+(\\.\\d{1,2})?$",
  "^.{1,200}$",
  "^(?<year>\\d{4})\\b",
  "\\d+",
  "\\.json$",
  "",
])("%j is linear", (pattern) => expect(isLinear(pattern)).toBe(true));

test.each([
  "^(a+)+$",
  "^(a|a)*$",
  "^(a|ab|b)*$",
  "^(\\w+\\s?)*$",
  "^(a*)*$",
  "^(a?){30}a{30}$",
  `^${"a?".repeat(30)}${"a".repeat(30)}$`,
  `^${"(|)".repeat(30)}$`,
  "^a*a*$",
  "^a*b?a*$",
  "^a*\\Ba*$",
  "^(é|\\p{L})*$",
  "^(\\s|\\u00a0)*$",
  "^(a)\\1$",
  "^(?=(a+)+$)",
  "\\d+x",
  "^a|\\d+x",
  "a{5000}b",
  "(",
])("%j is not known to be", (pattern) => expect(isLinear(pattern)).toBe(false));
