import { z } from "zod";
import type { Entry } from "./entry.ts";

export type Schema = z.core.$ZodType;
export type Form = z.core.$ZodTypes["_zod"]["def"];

/** The kinds of value that a schema accepts, with wrappers and unions opened. Empty `forms` means unknown. */
export interface Accepted {
  forms: Form[];
  /** Whether the schema's metadata marks the value as a file path. */
  isPath: boolean;
}

export function acceptedBy(schema: Schema | undefined): Accepted {
  const accepted: Accepted = { forms: [], isPath: false };
  const open = (layer: Schema): void => {
    // The cast is zod's documented way to switch on the kind of a schema.
    const form = (layer as z.core.$ZodTypes)._zod.def;
    accepted.isPath ||= Boolean(z.globalRegistry.get(layer)?.path);
    if (form.type === "nullable") accepted.forms.push({ type: "null" });
    if ("innerType" in form) open(form.innerType);
    else if (form.type === "union") form.options.forEach(open);
    else if (form.type === "pipe") open(form.in);
    else if (form.type === "lazy") open(form.getter());
    else accepted.forms.push(form);
  };
  if (schema) open(schema);
  return accepted;
}

export function takes(forms: Form[], ...types: Form["type"][]): boolean {
  return forms.some(({ type }) => types.includes(type));
}

export function choicesIn(forms: Form[]): unknown[] {
  return forms.flatMap((form): unknown[] =>
    form.type === "enum" ? Object.values(form.entries) : form.type === "literal" ? form.values : [],
  );
}

/** The schema for keys outside an object's shape. `undefined` if the object rejects or strips such keys. */
export function otherKeysOf({ catchall }: z.core.$ZodObjectDef): Schema | undefined {
  return catchall?._zod.def.type === "never" ? undefined : catchall;
}

/** Picks, from the object schemas among `forms`, the one that fits the entry's keys best. */
export function likeliestObject(entry: Entry, forms: Form[]): z.core.$ZodObjectDef | undefined {
  const objects = forms.filter((form) => form.type === "object");
  if (objects.length === 1 && !takes(forms, "record", "custom", "any", "unknown")) return objects[0];
  const related = objects.filter(({ shape }) => entry.keys.some((key) => Object.hasOwn(shape, key)));
  return related.sort((a, b) => misfit(entry, a) - misfit(entry, b))[0];
}

function misfit(entry: Entry, object: z.core.$ZodObjectDef): number {
  const strays = otherKeysOf(object) ? [] : entry.keys.filter((key) => !Object.hasOwn(object.shape, key));
  const faults = Object.entries(object.shape).map(([key, schema]): number => {
    const { isGiven, value } = entry.at(key);
    if (!isGiven) return schema._zod.optin ? 0 : 1;
    const [tag, ...more] = choicesIn(acceptedBy(schema).forms);
    const isOtherVariant =
      typeof tag === "string" && more.length === 0 && tag.toLowerCase() !== String(value).toLowerCase();
    return isOtherVariant ? 100 : 0;
  });
  return faults.reduce((sum, fault) => sum + fault, strays.length);
}
