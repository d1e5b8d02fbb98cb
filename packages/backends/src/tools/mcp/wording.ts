import type { McpServer } from "../entries.ts";

/** Arguments and a URL's path or query may hold a key, so they are left out. */
export function labelOf({ command, url }: McpServer): string {
  return url ? `The MCP server at ${new URL(url).origin}` : `The MCP server "${command}"`;
}

/** A server that refuses a key tends to quote it. */
export function withoutSecrets(text: string, { env, headers, url }: McpServer): string {
  const query = url ? [...new URL(url).searchParams.values()] : [];
  const values = [...Object.values(env ?? {}), ...Object.values(headers ?? {}), ...query];
  const secrets = values.flatMap((value) => [value, value.split(" ").at(-1) ?? ""]).filter(({ length }) => length >= 8);
  return secrets.reduce((clean, secret) => clean.replaceAll(secret, "[hidden]"), text);
}
