import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { expect, onTestFinished, test, vi } from "vitest";
import { killed } from "../../test/batch.ts";
import { launch, patiently } from "../../test/command.ts";

test("a worker waits for an admin API that is still starting", async () => {
  const registered = [];
  let isUp = false;
  const admin = createServer(async (request, response) => {
    if (!isUp) return request.socket.destroy();
    registered.push((await json(request)).uri);
    response.end("{}");
  }).listen(0, "127.0.0.1");
  await once(admin, "listening");
  onTestFinished(() => admin.close().closeAllConnections());

  const worker = launch(["worker", "--port", "0", "--register", `http://127.0.0.1:${admin.address().port}`]);
  await vi.waitUntil(() => worker.seen.stderr.includes("Trying for 30 s"), patiently);
  isUp = true;
  await vi.waitUntil(() => worker.seen.stdout.endsWith("\n"), patiently);
  expect(registered).toEqual([worker.seen.stdout.trim()]);
  expect((await killed(worker, "SIGTERM")).code).toBe(0);
});

test("serve goes to the cluster of TROUPE_RESTATE, whatever TROUPE_URL tells its clients", async () => {
  let isCalled = false;
  const ingress = createServer(() => {
    isCalled = true;
  }).listen(0, "127.0.0.1");
  await once(ingress, "listening");
  onTestFinished(() => ingress.close().closeAllConnections());

  const url = `http://127.0.0.1:${ingress.address().port}`;
  const { child, seen } = launch(["serve", "--port", "0"], { env: { TROUPE_RESTATE: url, TROUPE_URL: url } });
  await vi.waitUntil(() => isCalled || seen.stdout !== "" || child.exitCode !== null, patiently);
  expect([child.exitCode, seen.stderr]).toEqual([null, ""]);
});
