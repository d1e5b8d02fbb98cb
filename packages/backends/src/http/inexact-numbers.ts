/** Finds a long number or an exponent where a JSON value can start. Most texts have neither, and need no closer look. */
const longNumberOrExponent = /(?:^|[:,[])\s*-?(?:[\d.]{16}|[\d.]+e)/i;
const escapeQuoteOrNumber = /\\.|"|-?\d[\d.e+-]*/gi;

/**
 * Puts quotes around each number in valid JSON text that `JSON.parse` would change, such as a 19-digit id.
 * `numbers` lists them as they were written.
 */
export function quoteInexactNumbers(json: string): { json: string; numbers: string[] } {
  const numbers: string[] = [];
  if (!longNumberOrExponent.test(json)) return { json, numbers };
  let inString = false;
  const quoted = json.replace(escapeQuoteOrNumber, (token) => {
    if (token === '"') inString = !inString;
    if (inString || token === '"' || !isInexact(token)) return token;
    numbers.push(token);
    return `"${token}"`;
  });
  return { json: quoted, numbers };
}

/** Whether parsing changes an integer, or turns a number into 0 or infinity. A fraction may lose its last digits. */
function isInexact(written: string): boolean {
  const value = Number(written);
  if (!Number.isFinite(value)) return true;
  if (value !== 0 && Math.abs(value) <= Number.MAX_SAFE_INTEGER) return false;
  if (significantDigits(written) !== significantDigits(String(value))) return true;
  return /^-?\d+$/.test(written) && BigInt(written) !== BigInt(value);
}

function significantDigits(written: string): string {
  const digits = written.replace(/e.*|[-.]/gi, "");
  return /[1-9](?:\d*[1-9])?/.exec(digits)?.[0] ?? "";
}
