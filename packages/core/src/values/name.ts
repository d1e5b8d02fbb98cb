import { z } from "zod";

/** Names compare in this form, so that `é` is one name however a keyboard or file system spells it. */
export const normalizeName = (name: string): string => name.normalize("NFC");

export const nameSchema = z
  .string()
  .max(512)
  .refine((name) => name.trim() !== "", "must not be empty")
  .refine((name) => !/[\p{Cc}\p{Cs}]/u.test(name), "must not hold control characters")
  .overwrite(normalizeName);

export const compareNames: (a: string, b: string) => number = (a, b) => {
  // Built on first use: a collator takes milliseconds to load.
  collator ??= new Intl.Collator("en", { numeric: true });
  return collator.compare(a, b) || (a < b ? -1 : Number(a > b));
};

let collator: Intl.Collator | undefined;

/** Choices for an error message, cut short where there are many. */
export function listNames(names: Iterable<string>): string {
  const sorted = [...names].sort(compareNames);
  const shown = sorted.slice(0, 30).join(", ") || "none";
  return sorted.length > 30 ? `${shown} and ${sorted.length - 30} more` : shown;
}
