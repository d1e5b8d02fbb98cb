import { createTroupe } from "troupe";
import { expect, onTestFinished, test } from "vitest";
import { sharedPostgres } from "./servers.ts";

const server = sharedPostgres();

async function replica(store, ensembles) {
  const troupe = await createTroupe({ store, ensembles }, { env: {} });
  onTestFinished(() => troupe.close());
  return troupe;
}

const desk = (delayMs, ...names) => ({
  desk: { strategy: "switchboard", default: "a", agents: names.map((name) => ({ name, backend: "echo", delayMs })) },
});

/** Leaves one tell to the agent `b` open in a new store. */
async function storeWithTell() {
  const store = await server().createDatabase();
  const first = await replica(store, desk(600_000, "a", "b"));
  const token = await first.tell("desk", "hi", { agent: "b" });
  await first.close();
  return { store, token };
}

test("a request that its replica's config cannot run moves to a replica whose config can", async () => {
  const { store, token } = await storeWithTell();
  const without = await replica(store, desk(0, "a"));
  expect(await without.request("desk", token)).toMatchObject({ status: "pending" });
  const waiting = without.wait("desk", token);
  await replica(store, desk(0, "a", "b"));
  expect((await waiting).text).toBe("echo: hi");
});

test("the work of an ensemble that no replica runs stays open until it is stopped", async () => {
  const { store, token } = await storeWithTell();
  const other = await replica(store, { other: { agent: { backend: "echo" } } });
  expect(await other.poll("desk", token)).toEqual({ token, status: "pending" });
  await expect(other.wait("desk", token)).rejects.toMatchObject({ code: "not_found" });
  await other.stop("desk");
  expect(await other.poll("desk", token)).toMatchObject({ status: "failed", error: { code: "stopped" } });
  await expect(other.stop("nobody")).rejects.toMatchObject({ code: "not_found" });
});
