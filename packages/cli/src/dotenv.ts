import { existsSync, readFileSync, statSync } from "node:fs";
import { decodeText } from "@troupe/troupe/text-files";
import type { Screen } from "./output/screen.ts";

/** Adds a .env file's variables to the environment. A variable that is already set, even to "", is unchanged. */
export async function loadDotenv(file: string, screen: Screen): Promise<void> {
  // A folder named .env is a Python virtual environment.
  if (!existsSync(file) || statSync(file).isDirectory()) return;
  const text = decodeText(readFileSync(file), file);
  const { parse } = await import("dotenv");
  const variables = withHashesKept(text, parse);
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

/** A noncharacter, which stands for `#` during parsing. */
const hiddenHash = "\uFDD0";

/** A `#` inside a word, or else a quoted value with the `#` that follows it directly. */
const innerHash = /^[ \t]*(?:export +)?[\w.-]+[ \t]*[=:][ \t]*(?:"[^"]*"|'[^']*'|`[^`]*`)#|(?<=\S)#/gm;

/** dotenv cuts a value at any `#`, which would shorten a password. Here a comment begins only after a space or a closing quote. */
function withHashesKept(text: string, parse: (text: string) => Record<string, string>): Record<string, string> {
  const parsed = parse(text.replace(innerHash, (match) => (match === "#" ? hiddenHash : match)));
  return Object.fromEntries(Object.entries(parsed).map(([name, value]) => [name, value.replaceAll(hiddenHash, "#")]));
}
