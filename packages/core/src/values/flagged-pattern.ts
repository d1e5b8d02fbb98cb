// Imports nothing, so that the browser's client can use it.

/** As zod's converter gives it to an `override`. */
interface Converted {
  zodSchema: { _zod: { def: { checks?: { _zod: { def: object } }[] } } };
  jsonSchema: { pattern?: string; description?: string };
}

/** JSON Schema has no flags, and without its `i` a pattern would refuse valid answers. So it is only described. */
export function describeFlaggedPattern({ zodSchema, jsonSchema }: Converted): void {
  const flagged = (zodSchema._zod.def.checks ?? [])
    .flatMap(({ _zod: { def } }) => ("pattern" in def && def.pattern instanceof RegExp ? def.pattern : []))
    .find(({ source, flags }) => source === jsonSchema.pattern && /[ims]/.test(flags));
  if (!flagged) return;
  delete jsonSchema.pattern;
  jsonSchema.description = `${jsonSchema.description ?? ""} (pattern: ${flagged})`.trim();
}
