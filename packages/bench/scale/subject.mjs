import { fork } from "node:child_process";
import { once } from "node:events";
import { createTroupe } from "../../../dist/index.js";

/** A troupe with one ensemble, named "it". */
export const troupeOf = (ensemble) => createTroupe({ ensembles: { it: ensemble } }, { env: {} });

/** A member whose model is the loopback server in `script`. The server ends with this process. */
export async function modelServedBy(script) {
  const server = fork(script, { execArgv: [] });
  const [baseUrl] = await once(server, "message");
  server.unref();
  server.channel.unref();
  return { backend: "openai", api: "chat", model: "mock", baseUrl };
}

export const chatModel = () => modelServedBy(new URL("../chat-server.mjs", import.meta.url));

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
