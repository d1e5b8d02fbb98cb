import { itemsOf, nullMeansAbsent } from "./absent-fields.ts";
import { admits, alternativesOf, type JsonSchema, propertyOf } from "./json-schema.ts";
import { JsonTokenizer, type Scalar, type TokenSink } from "./json-tokens.ts";
import { maxDepth, type Schema } from "./schema.ts";
import { wrapperKey } from "./wire-schema.ts";

/** An object or array that is still open. */
interface Frame {
  items: unknown[] | undefined;
  fields: [string, unknown][];
  key: string | undefined;
  /** The schemas that this object or array may be following. */
  schemas: JsonSchema[];
  isWrapper: boolean;
}

/**
 * A snapshot costs time in proportion to its size, so one is taken only when the text has grown by this share. A short
 * value still gets a snapshot for every delta, and the total for a long value stays linear.
 */
const growthBetweenSnapshots = 1 / 256;

/** Turns the deltas of a JSON answer into snapshots of its value. Snapshots are immutable and share finished parts. */
export class PartialParser implements TokenSink {
  readonly #schema: Schema;
  readonly #report: (value: unknown) => void;
  readonly #opening: RegExp;
  readonly #tokens = new JsonTokenizer(this);
  #frames: Frame[] = [];
  #openString: string | undefined;
  #changed = false;
  #length = 0;
  #lengthReported = 0;

  constructor(schema: Schema, report: (value: unknown) => void) {
    this.#schema = schema;
    this.#report = report;
    this.#opening = schema.wrapped ? /[{[]/g : /\{/g;
  }

  push(delta: string): void {
    this.#length += delta.length;
    for (let at = 0; at < delta.length; at = this.#tokens.read(delta, at)) {
      if (this.#frames.length > 0) continue;
      this.#opening.lastIndex = at;
      at = this.#opening.exec(delta)?.index ?? -1;
      if (at < 0) return;
    }
    this.#tokens.pause();
    if (this.#changed && this.#isDue()) this.#publish(this.#snapshot());
  }

  punctuation(mark: string): void {
    if (mark === "{" || mark === "[") this.#open(mark === "[");
    else if (mark === "}" || mark === "]") this.#close();
  }

  openString(text: string): void {
    if (this.#awaitsKey() || text.length === this.#openString?.length) return;
    this.#openString = text;
    this.#changed = true;
  }

  scalar(value: Scalar): void {
    const frame = this.#frames.at(-1);
    if (!frame) return;
    if (!this.#awaitsKey()) this.#add(frame, value);
    else if (typeof value !== "string") this.fault();
    else {
      frame.key = value;
      frame.isWrapper = this.#mayBeWrapper(frame) && value === wrapperKey;
    }
  }

  fault(): void {
    this.#frames = [];
    this.#openString = undefined;
    this.#changed = false;
  }

  #open(isArray: boolean): void {
    if (this.#awaitsKey() || this.#frames.length >= maxDepth) this.fault();
    const schemas = this.#schemasOfNext().filter((schema) => admits(schema, isArray ? [] : {}));
    this.#frames.push({ items: isArray ? [] : undefined, fields: [], key: undefined, schemas, isWrapper: false });
    this.#changed = true;
  }

  #close(): void {
    const frame = this.#frames.pop();
    const parent = this.#frames.at(-1);
    if (!frame) return;
    if (parent) this.#add(parent, contentOf(frame, undefined));
    else if (this.#changed) this.#publish(contentOf(frame, undefined));
  }

  #add(frame: Frame, value: unknown): void {
    const { items, fields, key = "" } = frame;
    const shown = typeof value === "string" ? value.length === this.#openString?.length : Object(value) === value;
    frame.key = undefined;
    this.#openString = undefined;
    if (items) items.push(value);
    else if (value === null && this.#isAbsent(frame, key)) return;
    else fields.push([key, value]);
    this.#changed ||= !shown;
  }

  #isAbsent({ schemas }: Frame, key: string): boolean {
    const declaring = schemas.filter((schema) => propertyOf(schema, key) !== undefined);
    return declaring.length > 0 && declaring.every((schema) => nullMeansAbsent(this.#schema.jsonSchema, schema, key));
  }

  #schemasOfNext(): JsonSchema[] {
    const root = this.#schema.jsonSchema;
    const parent = this.#frames.at(-1);
    if (!parent || parent.isWrapper) return alternativesOf(root, root);
    const seen = new Set();
    return parent.schemas.flatMap((schema) =>
      alternativesOf(root, (parent.items ? itemsOf(schema) : propertyOf(schema, parent.key ?? "")) ?? false, seen),
    );
  }

  #awaitsKey(): boolean {
    const frame = this.#frames.at(-1);
    return frame !== undefined && !frame.items && frame.key === undefined;
  }

  #mayBeWrapper(frame: Frame): boolean {
    return this.#schema.wrapped && frame === this.#frames[0] && !frame.items && frame.fields.length === 0;
  }

  #isDue(): boolean {
    const [root] = this.#frames;
    if (!root || (this.#mayBeWrapper(root) && root.key === undefined)) return false;
    const growth = this.#length - this.#lengthReported;
    // A snapshot copies every open item and field, so wait for as many new characters, which keeps the work linear.
    const copies = this.#frames.reduce((sum, { items, fields }) => sum + (items ?? fields).length, 0);
    return growth >= this.#length * growthBetweenSnapshots && growth >= copies;
  }

  #snapshot(): unknown {
    return this.#frames.reduceRight<unknown>((open, frame) => contentOf(frame, open), this.#openString);
  }

  #publish(value: unknown): void {
    if (value === undefined) return;
    this.#changed = false;
    this.#lengthReported = this.#length;
    this.#report(value);
  }
}

/** A copy of the frame's value, with the member that is being written. */
function contentOf({ items, fields, key, isWrapper }: Frame, open: unknown): unknown {
  if (isWrapper) return fields[0] ? fields[0][1] : open;
  if (items) return open === undefined ? [...items] : [...items, open];
  return Object.fromEntries(open === undefined || key === undefined ? fields : [...fields, [key, open]]);
}
