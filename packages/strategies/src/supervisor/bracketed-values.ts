/** A JSON array or object found in a text, with its offsets. */
export interface BracketedValue {
  parsed: unknown;
  start: number;
  end: number;
}

const closingQuotes: Record<string, string> = { '"': '"', "'": "'", "“": "”", "‘": "’" };

/** Finds the arrays and objects that begin a line or follow a colon. A value in mid-sentence is taken for prose. */
export function bracketedValuesIn(text: string): BracketedValue[] {
  const opening = /(?<=^[ \t]{0,8}|:\*{0,2} |```(?:json)? ?)[[{]/gim;
  const values: BracketedValue[] = [];
  for (let left = 50, match = opening.exec(text); match && left > 0; left--, match = opening.exec(text)) {
    const value = valueAt(text, match.index);
    if (!value) continue;
    opening.lastIndex = value.end;
    values.push(value);
  }
  return values;
}

/** Reads JSON, and forgives Python's and typographic quotation marks, trailing commas and line breaks in strings. */
function valueAt(text: string, start: number): BracketedValue | undefined {
  let json = "";
  let depth = 0;
  let closingQuote: string | undefined;
  for (let at = start; at < text.length; at++) {
    const char = text.charAt(at);
    if (char === closingQuote) {
      json += '"';
      closingQuote = undefined;
    } else if (closingQuote) {
      const escaped = char === "\\" ? text.charAt(++at) : undefined;
      if (escaped === undefined) json += JSON.stringify(char).slice(1, -1);
      else json += escaped === "'" ? escaped : char + escaped;
    } else {
      closingQuote = closingQuotes[char];
      const isTrailingComma = char === "," && /^\s*[\]}]/.test(text.slice(at + 1, at + 40));
      if (!isTrailingComma) json += closingQuote ? '"' : char;
      if (char === "[" || char === "{") depth++;
      else if ((char === "]" || char === "}") && --depth === 0) return parsedValue(json, start, at + 1);
    }
  }
  return undefined;
}

function parsedValue(json: string, start: number, end: number): BracketedValue | undefined {
  try {
    return { parsed: JSON.parse(json), start, end };
  } catch {
    return undefined;
  }
}
