export type Environment = Readonly<Record<string, string | undefined>>;

/** `${NAME}` or `${NAME:-default}`. Other uses of `${` are plain text. */
export const variablePattern = /\$\{([A-Za-z_]\w*)(?::-([^}\n]{0,4096}))?\}/g;

const escapeOrVariable = new RegExp(`\\$\\$\\{|${variablePattern.source}`, "g");

/** Expands variables in one pass, so a value is never expanded again. A reference stays if `lookUp` gives nothing. */
export function expandVariables(
  text: string,
  lookUp: (name: string, fallback: string | undefined) => string | undefined,
): string {
  return text.replace(escapeOrVariable, (whole, name?: string, fallback?: string) =>
    name === undefined ? "${" : (lookUp(name, fallback) ?? whole),
  );
}
