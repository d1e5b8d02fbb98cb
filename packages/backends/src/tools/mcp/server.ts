import type { TroupeError } from "@troupe/core";
import type { Dispatcher } from "undici";
import { locate } from "../../process/program.ts";
import { Secrets } from "../../process/secrets.ts";
import type { Environment } from "../../providers/schema.ts";
import type { McpServerOptions } from "../entries.ts";

/** What a troupe lends to its MCP connections. */
export interface McpHost {
  env: Environment;
  dispatcher?(): Promise<Dispatcher>;
}

/** What a program needs to find its way around, on Unix and on Windows. A server gets nothing else unasked. */
const inherited =
  /^(PATH|HOME|USER|LOGNAME|SHELL|TERM|LANG|TZ|TMPDIR|TEMP|PATHEXT|SYSTEMROOT|USERPROFILE|(LOCAL)?APPDATA)$/i;

/** One configured server: how to reach it, and how to speak of it without giving away a key. */
export class McpServer {
  readonly options: McpServerOptions;
  readonly host: McpHost;
  /** Arguments and a URL's path or query may hold a key, so they are left out. */
  readonly label: string;
  readonly secrets: Secrets;

  constructor(options: McpServerOptions, host: McpHost) {
    const { command, url, env = {}, headers = {} } = options;
    this.options = options;
    this.host = host;
    this.label = url ? `The MCP server at ${new URL(url).origin}` : `The MCP server "${command}"`;
    const sent = { ...env, ...headers, ...Object.fromEntries(url ? new URL(url).searchParams : []) };
    this.secrets = new Secrets(sent, sent);
  }

  environment(): Environment {
    const basics = Object.entries(this.host.env).filter(([name]) => inherited.test(name));
    return { ...Object.fromEntries(basics), ...this.options.env };
  }

  /** The file to run, or why there is none. Nothing, for a server on HTTP. */
  program(): string | TroupeError | undefined {
    const { command, cwd } = this.options;
    if (command === undefined) return undefined;
    const remedy = "Install this MCP server, or give its path as command and its arguments as args.";
    const name = `the MCP server "${command}"`;
    return locate({ name, command, remedy, options: { cwd }, parentEnv: this.environment(), withheld: [] });
  }
}
