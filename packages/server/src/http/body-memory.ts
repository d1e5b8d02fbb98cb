import { heapLimitBytes, isWithinShare, Tally } from "@troupe/core";
import { refusal } from "../failure.ts";

/** The bodies of all open calls. The heap is the process's, so this count is too, however many handlers there are. */
const held = new Tally();

/** What a number, a string, an array or an object takes on the heap once it is parsed and validated, beyond its text. */
const bytesPerValue = 96;
const quote = 0x22;
const backslash = 0x5c;
const comma = 0x2c;
const openBrace = 0x7b;
const openBracket = 0x5b;

/** Counts one call's body towards `maxOpenBodyBytes`, from its first byte until the call ends. */
export class BodyMemory {
  readonly #tenant: string | undefined;
  readonly #limit: number;
  #bytes = 0;

  constructor(tenant: string | undefined, limit: number) {
    this.#tenant = tenant;
    this.#limit = limit;
  }

  /** Throws if the other open calls leave no room. A body that is alone only has to fit `maxBodyBytes`. */
  add(bytes: number): void {
    const own = held.of(this.#tenant) + bytes;
    if (held.total > this.#bytes && !isWithinShare(own, held.total + bytes, this.#limit, this.#limit / 2)) {
      // Released at once, so that the bodies that are arriving beside this one are not refused too.
      this.release();
      const message = `The bodies of the open calls fill the server's maxOpenBodyBytes of ${this.#limit}. Try again soon.`;
      throw refusal(429, "overloaded", message);
    }
    this.#bytes += bytes;
    held.add(this.#tenant, bytes);
  }

  /** Call before parsing. JSON of many small values takes twenty times its size or more on the heap. */
  addValuesIn(json: Buffer): void {
    const bytes = countValues(json) * bytesPerValue;
    if (bytes > heapLimitBytes() / 4)
      throw refusal(413, "invalid_input", "The body has too many values for the server's memory. Send fewer.");
    this.add(bytes);
  }

  release(): void {
    held.add(this.#tenant, -this.#bytes);
    this.#bytes = 0;
  }
}

function countValues(json: Buffer): number {
  let count = 0;
  for (let at = 0; at < json.length; at++) {
    const byte = json[at];
    if (byte === quote) at = endOfString(json, at);
    else if (byte === comma || byte === openBrace || byte === openBracket) count++;
  }
  return count;
}

/** The position of the quote that closes the string which opens at `start`, or the end if there is none. */
function endOfString(json: Buffer, start: number): number {
  for (let end = json.indexOf(quote, start + 1); end !== -1; end = json.indexOf(quote, end + 1)) {
    let backslashes = 0;
    while (json[end - 1 - backslashes] === backslash) backslashes++;
    if (backslashes % 2 === 0) return end;
  }
  return json.length;
}
