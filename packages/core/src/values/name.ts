import { z } from "zod";

/** Names are compared in Unicode form NFC, so that `é` matches however a keyboard or file system encodes it. */
export const normalizeName = (name: string): string => name.normalize("NFC");

export const nameSchema = z
  .string()
  .max(512)
  .refine((name) => name.trim() !== "", "must not be empty")
  .refine((name) => !/[\p{Cc}\p{Cs}]/u.test(name), "must not hold control characters")
  .overwrite(normalizeName);

export const compareNames: (a: string, b: string) => number = (a, b) => {
  // The collator is created on first use, because loading it takes milliseconds.
  collator ??= new Intl.Collator("en", { numeric: true });
  return collator.compare(a, b) || (a < b ? -1 : Number(a > b));
};

let collator: Intl.Collator | undefined;

/** Lists names for an error message: sorted, and at most 30. */
export function listNames(names: Iterable<string>): string {
  const sorted = [...names].sort(compareNames);
  const shown = sorted.slice(0, 30).join(", ") || "none";
  return sorted.length > 30 ? `${shown} and ${sorted.length - 30} more` : shown;
}
