/** JSON leaves these bare, and Python's httpx, on which Ollama's client reads, ends a line at each. */
const otherLineBreaks = /[\u0085\u2028\u2029]/g;

const escaped = (char: string) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`;

/** JSON that is one line to any reader. */
export const jsonLine = (value: unknown): string => JSON.stringify(value).replace(otherLineBreaks, escaped);
