import { existsSync, readFileSync, statSync } from "node:fs";
import { decodeText } from "@troupe/troupe/text-files";
import type { Screen } from "./output/screen.ts";

/** Adds a .env file's variables to the environment. Those that are already set, even to nothing, stay as they are. */
export async function loadDotenv(file: string, screen: Screen): Promise<void> {
  // A folder of that name is a Python environment.
  if (!existsSync(file) || statSync(file).isDirectory()) return;
  const text = decodeText(readFileSync(file), file);
  const { parse } = await import("dotenv");
  const variables = parse(text);
  for (const [name, value] of Object.entries(variables)) process.env[name] ??= value;

  const values = Object.values(variables);
  text.split(/\r\n?|\n/).forEach((line, index) => {
    if (/^\s*(#|$)/.test(line)) return;
    const beforeClosingQuote = line.replace(/["'`]\s*(#.*)?$/, "");
    if (values.some((value) => value.includes(`\n${beforeClosingQuote}`))) return;
    // The line itself is never shown: it may hold a key.
    if (Object.keys(parse(line)).length === 0) screen.warn(`${file}:${index + 1} is not NAME=value, and was skipped.`);
  });
}
