import { choicesIn, type Form, takes } from "./alternatives.ts";

const truthWords = new Map([
  ...["true", "yes", "on", "1"].map((word) => [word, true] as const),
  ...["false", "no", "off", "0"].map((word) => [word, false] as const),
]);

/** Converts a scalar to the type that the schema wants, if that is unambiguous. Otherwise validation rejects it later. */
export function coerced(value: string | number | boolean, written: () => string, forms: Form[]): unknown {
  const choices = choicesIn(forms);
  if (choices.includes(value) || takes(forms, "any", "unknown") || forms.some(({ type }) => type === typeof value))
    return value;
  if (takes(forms, "string")) return written();

  const word = String(value).trim().toLowerCase();
  const choice = choices.find((candidate) => String(candidate).toLowerCase() === word);
  if (choice !== undefined) return choice;
  if (takes(forms, "number") && /^[+-]?(\d+(_\d{3})*(\.\d*)?|\.\d+)(e[+-]?\d+)?$/.test(word))
    return Number(word.replaceAll("_", ""));
  const truth = truthWords.get(word);
  return truth !== undefined && (takes(forms, "boolean") || choices.includes(truth)) ? truth : value;
}
