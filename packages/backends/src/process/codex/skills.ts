import { isAbsolute } from "node:path";
import { toml } from "./toml.ts";

/** `$name`, or `[$name](path)`. The path is only looked ahead to, since it may itself hold a mention. */
const mention = /\$([\w:-]+)(?=\]\s*\(([^)]{1,1024})\)|)/g;
/** Linux takes 128 KB in one argument, and Windows 32 KB in all. */
const maxBytes = process.platform === "win32" ? 16_000 : 120_000;

/**
 * Codex attaches each skill that a prompt mentions, and has no switch for that. But it passes over a skill that is
 * turned off, so these flags turn off, for one run, whatever the prompt could be taken to mention.
 */
export function flagsAgainstSkills(prompt: string, warn: (message: string) => void): string[] {
  const rules = new Set<string>();
  let bytes = 0;
  for (const selector of selectorsIn(prompt)) {
    const rule = `{${selector},enabled=false}`;
    if (rules.has(rule)) continue;
    bytes += Buffer.byteLength(rule) + 1;
    if (bytes > maxBytes) {
      warn("The prompt holds too many different $names to turn them all off as codex skills. It may attach one.");
      break;
    }
    rules.add(rule);
  }
  return rules.size === 0 ? [] : ["-c", `skills.config=[${[...rules].join(",")}]`];
}

function* selectorsIn(prompt: string): Generator<string> {
  for (const [, name = "", link = ""] of prompt.matchAll(mention)) {
    yield `name=${toml(name)}`;
    const path = link.trim().replace(/^skill:\/\//, "");
    if (isAbsolute(path)) yield `path=${toml(path)}`;
  }
}
