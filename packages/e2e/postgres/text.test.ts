import { hash, randomBytes } from "node:crypto";
import { defineFlow, readHistory } from "troupe";
import { scriptedBackend } from "troupe/testing";
import { expect, test } from "vitest";
import { eventually, replica } from "./replicas.ts";
import { query, sharedPostgres } from "./servers.ts";

const postgres = sharedPostgres();
const echo = { agent: { backend: "echo" } };

/** Postgres takes no NUL in text, and UTF-8 has no lone surrogates. The rest looks like an escape or like SQL. */
const odd = "a\0b \ud800 \udc00\ud800 \\u0000 \\x00 \ufffd \uffff 😀 '\"; $1 $$ {} \u001f\r\n";

let seed = 0;
/** Scattered characters, because Postgres would compress repeated ones to fit an index. */
const cjk = (length) =>
  Array.from({ length }, (_, at) =>
    String.fromCharCode(0x4e00 + (hash("sha256", `${seed++} ${at}`, "buffer").readUInt16BE() % 20_000)),
  ).join("");

async function pair(ensembles) {
  const config = { store: await postgres().createDatabase(), ensembles };
  return { config, a: await replica(config), b: await replica(config) };
}

test("odd text comes back whole from prompts, contexts, tool calls, approvals, events, steps and errors", async () => {
  const seen = [];
  const asking = scriptedBackend(async ({ turn }) => {
    seen.push(await turn.approve({ callId: odd, tool: "pay", input: { [odd]: odd }, needs: "output" }));
    return odd;
  });
  const flow = defineFlow({
    agents: [{ name: "echo", backend: "echo" }],
    async run(flow) {
      const step = await flow.step("step", () => ({ [odd]: odd }));
      throw new Error(JSON.stringify([step, flow.context, await flow.waitForEvent("word")]) + odd);
    },
  });
  const { config, a, b } = await pair({ echo, flow, desk: { agent: { backend: asking } } });

  const token = await a.tell("desk", odd);
  await eventually(() => b.approvals()).toMatchObject([{ callId: odd, input: { [odd]: odd } }]);
  expect((await b.request("desk", token)).prompt).toBe(odd);
  await b.decide((await b.approvals())[0].id, { approve: true, output: odd });
  expect([(await b.wait("desk", token)).text, seen]).toEqual([odd, [{ approve: true, output: odd }]]);
  expect((await readHistory(config, "desk")).items).toMatchObject([{ prompt: odd, reply: { text: odd } }]);

  const waiting = await a.tell("flow", "go", { context: { [odd]: odd } });
  await eventually(async () => (await b.request("flow", waiting)).steps?.length).toBe(2);
  await a.close();
  await b.sendEvent("flow", waiting, "word", odd);
  await expect(b.wait("flow", waiting)).rejects.toThrow(JSON.stringify([{ [odd]: odd }, { [odd]: odd }, odd]) + odd);
});

test("keys that differ only in odd characters stay apart, however long", async () => {
  const { a, b } = await pair({ echo });
  const long = cjk(511);
  const keys = [
    "k",
    "k\0",
    "k\0a",
    "k\ud800",
    "k\ud801",
    "k\ufffd",
    "k\\u0000",
    "k\\ud800",
    odd,
    `${long}1`,
    `${long}2`,
  ];
  for (const [index, key] of keys.entries()) await a.ask("echo", `${index}`, { idempotencyKey: key });
  for (const [index, key] of keys.entries())
    expect((await b.ask("echo", `${index}`, { idempotencyKey: key })).text).toBe(`echo: ${index}`);
  expect((await b.history("echo")).items).toHaveLength(keys.length);

  const huge = cjk(20_000);
  keys.push(`${huge}1`, `${huge}2`);
  for (const key of keys) await a.kv.set(key, key);
  expect(await Promise.all(keys.map((key) => b.kv.get(key)))).toEqual(keys);
});

test("an ensemble, a tenant, a conversation and a member may each have a name of 512 CJK characters", async () => {
  const [name, inner, member, tenant, conversation, idempotencyKey] = Array.from({ length: 6 }, () => cjk(512));
  const flow = defineFlow({
    agents: [{ name: member, backend: "echo" }],
    run: async (flow) => (await flow.ask(member, await flow.waitForEvent(member))).text,
  });
  const { config, a, b } = await pair({
    [inner]: flow,
    [name]: { strategy: "pipeline", stages: [{ ensemble: inner }] },
  });
  const token = await a.forTenant(tenant).tell(name, "go", { conversation, idempotencyKey });
  await a.close();
  const theirs = b.forTenant(tenant);
  expect(await theirs.tell(name, "go", { conversation, idempotencyKey })).toBe(token);
  await theirs.sendEvent(name, token, member, "hi");
  expect(await theirs.drain(name, { conversation })).toEqual([{ token, text: "echo: hi" }]);
  expect((await theirs.conversations(name)).items).toEqual([conversation]);
  expect((await theirs.history(name, { conversation })).items).toMatchObject([{ token }]);
  await b.start({ name: member, ...echo });
  expect(await (await replica(config)).list()).toContain(member);
});

test("a prompt of 30 MB comes back whole, also when it is sent on to the other replica", async () => {
  let release = () => {};
  const held = new Promise((resolve) => (release = resolve));
  const { a, b } = await pair({ echo: { agent: { backend: "echo", transform: (text) => held.then(() => text) } } });
  const prompt = odd + randomBytes(22_000_000).toString("base64") + odd;
  await a.tell("echo", "keeps the conversation here");
  const token = await b.tell("echo", prompt);
  release();
  expect((await b.wait("echo", token)).text === prompt).toBe(true);
  expect((await a.request("echo", token)).prompt === prompt).toBe(true);
});

test.each(["SQL_ASCII", "LATIN1"])(
  "a database whose encoding is %s keeps text whole, or is refused at the start",
  async (encoding) => {
    const database = encoding.toLowerCase();
    await query(
      postgres().adminUrl,
      `CREATE DATABASE ${database} OWNER troupe ENCODING '${encoding}' TEMPLATE template0`,
    );
    const store = postgres().url.replace(/troupe$/, database);
    const troupe = await replica({ store, ensembles: { echo } }).catch((error) => error);
    if (troupe instanceof Error) return expect(troupe.message).toContain("UTF8");
    await troupe.ask("echo", odd, { conversation: "会話" });
    expect((await troupe.history("echo", { conversation: "会話" })).items).toMatchObject([{ prompt: odd }]);
  },
);
