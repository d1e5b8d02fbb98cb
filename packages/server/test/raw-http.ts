import { once } from "node:events";
import { createServer, request } from "node:http";
import { setImmediate } from "node:timers/promises";
import { onTestFinished } from "vitest";

/** A request with headers that fetch would not send. With `open`, the body is begun and never finished. */
export function rawRequest(url, { body, open = false, ...options } = {}) {
  return new Promise((resolve, reject) => {
    const sent = request(url, { agent: false, ...options }, resolve).on("error", reject);
    onTestFinished(() => void sent.destroy());
    if (open) sent.write(body);
    else sent.end(body);
  });
}

/**
 * Await it before listening. A new server may get the port of the one that has just closed, and fetch would use its
 * pooled connection to that one. Between two immediates the loop polls, and so fetch sees that connection end.
 */
export async function staleConnectionsGone() {
  await setImmediate();
  await setImmediate();
}

/** Listens on loopback until the test ends, and gives the URL. */
export async function listening(listener) {
  await staleConnectionsGone();
  const server = createServer(listener).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

export const abortOf = ({ signal }) => signal.aborted || once(signal, "abort").then(() => true);

/** For `vi.waitFor` and `expect.poll`, whose own second is too short for a loaded machine. */
export const patience = { timeout: 30_000, interval: 10 };
