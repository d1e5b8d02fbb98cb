import { InvalidArgumentError, Option } from "commander";
import { inputOptions, named, numberFrom, shared } from "../options.ts";

function share(typed: string): number {
  const [, digits, percentSign] = /^(\d*\.?\d+)(%?)$/.exec(typed) ?? [];
  // Dividing by 100 could round, and then fail an accuracy that is exactly the minimum.
  const value = Number(percentSign ? `${digits}e-2` : digits);
  if (value <= 1) return value;
  throw new InvalidArgumentError("Expected a share such as 0.9, or 90%.");
}

export const evalOptions = [
  named("--grader <grader>", "value (the default), contains, pattern, or a file that exports a function"),
  named("--judge <name>", "let this ensemble give the marks").conflicts("grader"),
  named("--expected <column>", "the column or key with the right answers (default: expected)"),
  named("--field <name>", "grade this field of a structured answer"),
  new Option("--ask-all", "ask every member of a vote on every case, to score each of them"),
  new Option("--max-cost <dollars>", "start no case that could pass this sum").argParser(
    numberFrom(0.000001, 1_000_000),
  ),
  new Option(
    "--min-accuracy <share>",
    "exit with 3 below this, such as 0.9 or 90%, and recommend the cheapest panel above it",
  ).argParser(share),
  new Option("--json", "print the results as JSON"),
  named("--save <file>", "write the recommended config to a new .yaml file"),
  named("--report <file>", "write the results as one HTML page"),
  named("-o, --out <file>", "write each case with its answers to a .csv or .tsv file"),
  ...inputOptions,
  shared.context,
  new Option("--concurrency <n>", "cases under way at once (default: 8)").argParser(
    numberFrom(1, 10_000, { whole: true }),
  ),
  new Option("--retry-failed", "ask again every case that failed in an earlier run"),
  new Option("--restart", "forget the saved answers, and ask every case").conflicts(["retryFailed", "resume"]),
  new Option("--resume", "reuse a server's saved answers, since its config has not changed"),
  new Option("-q, --quiet", "show no progress"),
];
