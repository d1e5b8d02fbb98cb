const placeholder = /\{\{\s*([\p{L}_][^{}"\n]*?)\s*\}\}/gu;

export function placeholdersIn(template: string): string[] {
  return [...template.matchAll(placeholder)].map(([, name = ""]) => name.normalize());
}

/** Fills in the placeholders in a single pass, so that `{{…}}` inside a value is not expanded. */
export function fill(template: string, valueFor: (name: string) => string): string {
  return template.replace(placeholder, (_, name: string) => valueFor(name.normalize()));
}
