import type { Json } from "@troupe/core";
import type { Environment } from "../reading/variables.ts";
import type { Config } from "../spec.ts";
import type { CaseResult } from "./evaluation.ts";

/** What a grader marks: the reply of an ensemble, or the answer of one member. */
export interface Graded {
  /** The whole text, without thinking. For a vote and its members it is the verdict, so that they are marked alike. */
  text: string;
  /** The final answer in `text`, or the JSON of a structured one; `null` if there is none. */
  answer: string | null;
  expected: Json;
  /** The text of the prompt, without attachments. */
  prompt: string;
  id: string | number;
}

export type Grader =
  "value" | "contains" | "pattern" | ((graded: Graded) => boolean | Promise<boolean>) | { judge: string };

export interface EvaluateOptions {
  /**
   * How an answer is marked. `value` (the default) compares it with `expected` as a consensus compares votes.
   * `contains` looks for `expected` in the text, and `pattern` takes `expected` as a regular expression. `{judge}`
   * names an ensemble that gives the marks.
   */
  grader?: Grader | undefined;
  /** The field of a structured answer to grade. */
  field?: string | undefined;
  /** The `context` of every request, except those to a judge. */
  context?: object | undefined;
  /** How many cases run at once. Default 8, or the ensemble's `maxRunning` if that is lower. */
  concurrency?: number | undefined;
  /** US dollars that the evaluation may spend, a judge included. Cases that do not fit are `skipped`. */
  maxCostUsd?: number | string | undefined;
  /** An accuracy from 0 to 1. The result's `target` is then the cheapest alternative whose interval starts above it. */
  minAccuracy?: number | undefined;
  /** The config that has the ensemble, for `askAll` and the `yaml`. Default: the one that `createTroupe` was given. */
  config?: Config | undefined;
  /** The config's variables, if they are not those that it was loaded with. */
  env?: Environment | undefined;
  /** Asks every member of a vote on every case, whatever its `earlyStop`, `dispatch` and `escalate` say. */
  askAll?: boolean | undefined;
  /** Cancels the running requests. The evaluation then fails as `cancelled`. */
  signal?: AbortSignal | undefined;
  /** Called as each case is finished, in the order of finishing. */
  onCase?: ((row: CaseResult) => void) | undefined;
}
