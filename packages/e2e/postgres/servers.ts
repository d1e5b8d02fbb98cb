// The servers of servers.mjs and proxy.mjs, ended with the test or the file that asked for them.
import { afterAll, beforeAll, onTestFinished } from "vitest";
import { startProxy } from "./proxy.mjs";
import { startPgBouncer, startPostgres } from "./servers.mjs";

export { query, withPort } from "./servers.mjs";

function endedWithTest(server) {
  onTestFinished(() => server.end());
  return server;
}

export const postgres = async (settings?) => endedWithTest(await startPostgres(settings));
export const pgBouncer = async (server, settings?) => endedWithTest(await startPgBouncer(server, settings));
export const proxy = async (url) => endedWithTest(await startProxy(url));

/** One Postgres for a whole file. Call it at the top level, and the function that it returns inside a test. */
export function sharedPostgres(settings?) {
  let server: Awaited<ReturnType<typeof startPostgres>>;
  beforeAll(async () => {
    server = await startPostgres(settings);
  });
  afterAll(() => server?.end());
  return () => server;
}
