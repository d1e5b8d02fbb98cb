import { messageOf } from "@troupe/core";
import { quoteInexactNumbers } from "../http/inexact-numbers.ts";
import type { Checked, Schema } from "../output/schema.ts";

const maxNumberShown = 100;
const quotedLongNumber = /"(-?\d[\d.e+-]{4,400})"/gi;

/** Reads the JSON text of a call's arguments. Empty text means `{}`. */
export async function readArguments(schema: Schema, text: string): Promise<Checked> {
  let given: unknown;
  try {
    given = JSON.parse(text.trim() || "{}") ?? {};
  } catch (thrown) {
    return { ok: false, problem: `they are not JSON (${messageOf(thrown)}).` };
  }
  // A number that parsing would round is rejected, because a rounded id names a different record.
  const [inexact] = quoteInexactNumbers(text).numbers;
  if (inexact !== undefined) return { ok: false, problem: adviceOn(inexact) };
  const checked = await schema.check(given);
  if (checked.ok) return checked;
  // If a quoted long number was rejected, say why. Otherwise the model would unquote the number or round it.
  const [quoted] = [...text.matchAll(quotedLongNumber)].flatMap(([, number = ""]) =>
    Number.isNaN(Number(number)) ? [] : quoteInexactNumbers(number).numbers,
  );
  return quoted === undefined ? checked : { ok: false, problem: `${checked.problem}\nNote that ${adviceOn(quoted)}` };
}

function adviceOn(number: string): string {
  const shown = number.length > maxNumberShown ? `${number.slice(0, maxNumberShown)}…` : number;
  return (
    `${shown} cannot be passed as a number without changing its value. If the tool takes a string there, ` +
    "send it in quotes. If not, do not round it: say that the tool cannot take this value."
  );
}
