/** JSON.stringify does not escape these characters, but httpx, which Ollama's Python client uses, splits at them. */
const otherLineBreaks = /[\u0085\u2028\u2029]/g;

const escaped = (char: string) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`;

/** Serialises to JSON that every client reads as a single line. */
export const jsonLine = (value: unknown): string => JSON.stringify(value).replace(otherLineBreaks, escaped);
