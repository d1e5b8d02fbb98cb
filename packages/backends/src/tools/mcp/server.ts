import { Redactor, secretsInVariables, type TroupeError } from "@troupe/core";
import type { Dispatcher } from "undici";
import { locate } from "../../process/program.ts";
import type { Environment } from "../../providers/schema.ts";
import type { McpServerOptions } from "../entries.ts";

/** The environment and the HTTP connection pool that a troupe's MCP connections use. */
export interface McpHost {
  env: Environment;
  dispatcher?(): Promise<Dispatcher>;
}

/** The only variables that an MCP server inherits: the basics that a program needs on Unix and Windows. */
const inherited =
  /^(PATH|HOME|USER|LOGNAME|SHELL|TERM|LANG|TZ|TMPDIR|TEMP|PATHEXT|SYSTEMROOT|USERPROFILE|(LOCAL)?APPDATA)$/i;

/** One configured MCP server: its program and environment, its name in messages, and the redactor for its keys. */
export class McpServer {
  readonly options: McpServerOptions;
  readonly host: McpHost;
  /** The server's name in messages. Arguments and a URL's path and query are left out, since they may hold a key. */
  readonly label: string;
  readonly redactor: Redactor;

  constructor(options: McpServerOptions, host: McpHost) {
    const { command, url, env = {}, headers = {} } = options;
    this.options = options;
    this.host = host;
    this.label = url ? `The MCP server at ${new URL(url).origin}` : `The MCP server "${command}"`;
    const sent = { ...env, ...headers, ...Object.fromEntries(url ? new URL(url).searchParams : []) };
    this.redactor = new Redactor(secretsInVariables(sent, sent));
  }

  environment(): Environment {
    const basics = Object.entries(this.host.env).filter(([name]) => inherited.test(name));
    return { ...Object.fromEntries(basics), ...this.options.env };
  }

  /** The server's program file, or the error if it is missing. `undefined` for a server on HTTP. */
  program(): string | TroupeError | undefined {
    const { command, cwd } = this.options;
    if (command === undefined) return undefined;
    const remedy = "Install this MCP server, or give its path as command and its arguments as args.";
    const name = `the MCP server "${command}"`;
    return locate({ name, command, remedy, options: { cwd }, parentEnv: this.environment() });
  }
}
