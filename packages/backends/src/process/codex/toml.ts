/** JSON is TOML but for DEL and lone surrogates. Unquoted, instructions such as `true` would not be text. */
export function toml(value: string | number): string {
  if (typeof value === "number") return String(value);
  return JSON.stringify(value.replace(/\p{Cs}/gu, "\ufffd")).replaceAll("\x7f", "\\u007f");
}
