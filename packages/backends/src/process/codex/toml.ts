/** Writes a TOML value. A JSON string is valid TOML once DEL and lone surrogates are replaced. */
export function toml(value: string | number): string {
  if (typeof value === "number") return String(value);
  return JSON.stringify(value.replace(/\p{Cs}/gu, "\ufffd")).replaceAll("\x7f", "\\u007f");
}
