const placeholder = /\{\{\s*([\p{L}_][^{}"\n]*?)\s*\}\}/gu;

export function placeholdersIn(template: string): string[] {
  return [...template.matchAll(placeholder)].map(([, name = ""]) => name.normalize());
}

/** One pass, so that braces in a value stay text. */
export function fill(template: string, valueFor: (name: string) => string): string {
  return template.replace(placeholder, (_, name: string) => valueFor(name.normalize()));
}
