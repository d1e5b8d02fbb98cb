import { existsSync, readFileSync, statSync } from "node:fs";
import { decodeText } from "@troupe/troupe/text-files";
import type { Screen } from "./output/screen.ts";

/** Adds a .env file's variables to the environment. A variable that is already set, even to "", is unchanged. */
export async function loadDotenv(file: string, screen: Screen): Promise<void> {
  // A folder named .env is a Python virtual environment.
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
    // The warning gives only the line's number, because the line may contain an API key.
    if (Object.keys(parse(line)).length === 0) screen.warn(`${file}:${index + 1} is not NAME=value, and was skipped.`);
  });
}
