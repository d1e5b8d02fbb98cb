import { fork } from "node:child_process";
import { once } from "node:events";

/** Gives the base URL of a new Responses server, which ends when this process does. */
export async function startServer() {
  const server = fork(new URL("responses-server.mjs", import.meta.url), { env: {}, execArgv: [] });
  const [baseUrl] = await once(server, "message");
  server.unref();
  server.channel.unref();
  return baseUrl;
}
