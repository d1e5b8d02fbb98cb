import { isAbsolute } from "node:path";
import { toml } from "./toml.ts";

/** Matches `$name` or `[$name](path)`. The path is in a lookahead, since it may itself hold a mention. */
const mention = /\$([\w:-]+)(?=\]\s*\(([^)]{1,1024})\)|)/g;
/** The limit for the flag's value: Linux allows 128 KB in one argument, and Windows 32 KB in all arguments. */
const maxBytes = process.platform === "win32" ? 16_000 : 120_000;

/**
 * Flags that disable, for one run, every skill that the prompt seems to mention. Codex attaches each mentioned skill
 * unless the skill is disabled, and has no general switch for this.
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
