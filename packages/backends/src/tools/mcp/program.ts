import { access, constants, stat } from "node:fs/promises";
import { delimiter, resolve } from "node:path";
import { TroupeError } from "@troupe/core";
import type { McpServer } from "../entries.ts";
import { labelOf } from "./wording.ts";

export async function whyUnstartable(server: McpServer): Promise<TroupeError | undefined> {
  const { command, cwd = ".", env } = server;
  if (command === undefined) return undefined;
  const unstartable = (why: string) => new TroupeError("invalid_config", `${labelOf(server)} cannot start: ${why}`);
  if (!(await stat(cwd).catch(() => undefined))?.isDirectory()) return unstartable(`its cwd, ${cwd}, is no folder.`);
  const folders = command.includes("/") ? [""] : (env?.PATH ?? process.env.PATH ?? "").split(delimiter);
  const found = await Promise.allSettled(
    folders.map((folder) => access(resolve(cwd, folder, command), constants.X_OK)),
  );
  if (found.some(({ status }) => status === "fulfilled")) return undefined;
  return unstartable("there is no such program. Install it, or give its path as command and its arguments as args.");
}
