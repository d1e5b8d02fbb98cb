// This file imports nothing, so that the browser client can use it.

/** The argument that zod's `toJSONSchema` passes to its `override` callback. */
interface Converted {
  zodSchema: { _zod: { def: { checks?: { _zod: { def: object } }[] } } };
  jsonSchema: { pattern?: string; description?: string };
}

/** Moves a regex with flags into the description. JSON Schema has no flags, and without them valid answers would fail. */
export function describeFlaggedPattern({ zodSchema, jsonSchema }: Converted): void {
  const flagged = (zodSchema._zod.def.checks ?? [])
    .flatMap(({ _zod: { def } }) => ("pattern" in def && def.pattern instanceof RegExp ? def.pattern : []))
    .find(({ source, flags }) => source === jsonSchema.pattern && /[ims]/.test(flags));
  if (!flagged) return;
  delete jsonSchema.pattern;
  jsonSchema.description = `${jsonSchema.description ?? ""} (pattern: ${flagged})`.trim();
}
