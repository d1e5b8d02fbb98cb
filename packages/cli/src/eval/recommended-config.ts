import { writeFileSync } from "node:fs";
import { messageOf } from "@troupe/core";
import type { Alternative, Evaluation } from "@troupe/troupe";
import { oneLine } from "../output/plain-text.ts";
import type { Screen } from "../output/screen.ts";

/** The alternative whose config is printed and saved. With a target, that is never one that may miss the target. */
export const choiceOf = ({ target, recommendation }: Evaluation): { alternative?: Alternative; yaml?: string } =>
  target ?? recommendation ?? {};

/** Writes the recommended config to a new file. Returns false, and says why, if it was not written. */
export function saveConfig(path: string, evaluation: Evaluation, screen: Screen): boolean {
  const refuse = (reason: string) => {
    screen.alert(`${path} was not written: ${reason}.`);
    return false;
  };
  const { alternative, yaml } = choiceOf(evaluation);
  if (evaluation.skipped > 0) return refuse("some cases did not run");
  if (!alternative) return refuse("there is no panel to recommend");
  if (!yaml) return refuse("the config cannot be given as YAML");
  try {
    writeFileSync(path, yaml, { flag: "wx" });
  } catch (thrown) {
    return refuse(messageOf(thrown));
  }
  screen.note(`${path} has the ensemble ${oneLine(`${evaluation.name}-cheaper: ${alternative.label}`)}.`);
  return true;
}
