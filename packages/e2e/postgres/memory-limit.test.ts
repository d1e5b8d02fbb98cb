import { expect, test } from "vitest";
import { replica } from "./replicas.ts";
import { sharedPostgres } from "./servers.ts";

const postgres = sharedPostgres();
const large = (index) => `${index} `.padEnd(50_000, "x");

async function configWith(ensembles) {
  return { store: await postgres().createDatabase(), ensembles, limits: { maxMemoryBytes: 2_000_000 } };
}

test("large results and records come in parts, and none is skipped", async () => {
  const troupe = await replica(await configWith({ echo: { agent: { backend: "echo" } } }));
  const tokens = [];
  for (let index = 0; index < 12; index++) {
    tokens.push(await troupe.tell("echo", large(index)));
    await troupe.wait("echo", tokens[index]);
  }
  const parts = [];
  while (parts.at(-1)?.length !== 0) parts.push(await troupe.inbox("echo"));
  const pages = [await troupe.requests("echo")];
  while (pages.at(-1).next) pages.push(await troupe.requests("echo", { after: pages.at(-1).next }));
  expect(parts.flat().map(({ token }) => token)).toEqual(tokens);
  expect(pages.flatMap(({ items }) => items.map(({ token }) => token))).toEqual(tokens.toReversed());
  expect(Math.min(parts.length - 1, pages.length)).toBeGreaterThan(1);
});

test("calls that wait for a lease count towards the replica's memory, and give it back", async () => {
  const troupe = await replica(await configWith({ echo: { agent: { backend: "echo" } } }));
  const ask = (index) => troupe.ask("echo", large(index), { conversation: `c${index}` });
  const outcomes = await Promise.allSettled(Array.from({ length: 60 }, (_, index) => ask(index)));
  const codes = outcomes.map(({ reason }) => reason?.code ?? "answered");
  expect(new Set(codes)).toEqual(new Set(["answered", "overloaded"]));
  for (let index = 60; index < 65; index++) await ask(index);
});
