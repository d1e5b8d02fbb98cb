/** US dollars as exact decimal strings. */
export interface Cost {
  /** What the input cost, with the cache discount already taken off. */
  input: string;
  output: string;
  /** What caching saved. */
  cachedDiscount: string;
  total: string;
}

export const free: Cost = Object.freeze({ input: "0", output: "0", cachedDiscount: "0", total: "0" });

const decimals = 18;
const decimalNumber = /^(-?)(\d+)(?:\.(\d+))?(?:e([+-]?\d{1,3}))?$/i;

export const isUsd = (amount: string | number): boolean => decimalNumber.test(String(amount));

/** Converts dollars to a whole number of 10⁻¹⁸ dollars, so that sums are exact. */
export function parseUsd(amount: string | number): bigint {
  const match = decimalNumber.exec(String(amount));
  if (!match) throw new RangeError(`"${amount}" is not an amount of dollars`);
  const [, sign, whole, fraction = "", exponent = "0"] = match;
  const digits = `${sign}${whole}${fraction}`;
  const shift = decimals - fraction.length + Number(exponent);
  return shift >= 0 ? BigInt(digits + "0".repeat(shift)) : BigInt(digits) / 10n ** BigInt(-shift);
}

export function formatUsd(units: bigint): string {
  if (units < 0n) return `-${formatUsd(-units)}`;
  const digits = units.toString().padStart(decimals + 1, "0");
  const fraction = digits.slice(-decimals).replace(/0+$/, "");
  return digits.slice(0, -decimals) + (fraction && `.${fraction}`);
}

/** Adds two costs. `null` means an unknown price, and makes the sum unknown too. */
export function addCost(a: Cost | null, b: Cost | null): Cost | null {
  if (a === null || b === null) return null;
  if (a === free) return b;
  if (b === free) return a;
  const sum = (part: keyof Cost) => formatUsd(parseUsd(a[part]) + parseUsd(b[part]));
  return { input: sum("input"), output: sum("output"), cachedDiscount: sum("cachedDiscount"), total: sum("total") };
}
