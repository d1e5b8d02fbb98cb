import { crc32, deflateSync } from "node:zlib";
import { createTroupe, defineTool, listModels } from "troupe";
import { describe, expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { createCatalog } from "../catalog.ts";

/** Named one by one, so that a key which happens to be in the environment is never spent by surprise. */
const models = (process.env.TROUPE_LIVE_MODELS ?? "").split(/[\s,]+/).filter(Boolean);
const catalog = createCatalog();
const members = models.flatMap((model) => {
  const ways =
    catalog.providerOf(model) === "openai"
      ? [{ api: "responses" }, { api: "responses", storeResponses: false }, { api: "chat" }]
      : [{}];
  return ways.map((way) => ({ model, ...way }));
});

async function start(agent) {
  const troupe = await createTroupe({ ensembles: { live: { agent } } });
  onTestFinished(() => troupe.close());
  return { troupe, ask: (prompt, options = undefined) => troupe.ask("live", prompt, options) };
}

function redSquare() {
  const chunk = (type: string, data: Buffer) => {
    const framed = Buffer.concat([Buffer.alloc(4), Buffer.from(type), data, Buffer.alloc(4)]);
    framed.writeUInt32BE(data.length);
    framed.writeUInt32BE(crc32(framed.subarray(4, -4)), framed.length - 4);
    return framed;
  };
  const rows = Buffer.from(`00${"ff0000".repeat(64)}`.repeat(64), "hex");
  const header = Buffer.from("00000040000000400802000000", "hex");
  return Buffer.concat([
    Buffer.from("89504e470d0a1a0a", "hex"),
    chunk("IHDR", header),
    chunk("IDAT", deflateSync(rows)),
    chunk("IEND", Buffer.alloc(0)),
  ]);
}

const locker = defineTool({
  name: "locker",
  description: "Gives the code of a locker.",
  input: z.object({ number: z.int(), floor: z.int().optional() }),
  run: ({ number }) => ({ code: `ZQ${number * 37}` }),
});

test("TROUPE_LIVE_MODELS names the models to call, such as gpt-6.1-terra,claude-haiku-5-5", () => {
  expect(models).not.toEqual([]);
});

describe.each(members)("%j", (member) => {
  test("remembers, keeps its instructions and reports usage", async () => {
    const { ask } = await start({ ...member, instructions: "End every answer with the word OVER." });
    await ask("My cat is called Biscuit.");
    const { text, usage } = await ask("What is my cat called?");
    expect(text).toMatch(/Biscuit.*OVER/s);
    expect(Math.min(usage.inputTokens, usage.outputTokens)).toBeGreaterThan(0);
  });

  test("uses tools, also after a cancel in the middle of a call", async () => {
    const { troupe, ask } = await start({ ...member, tools: [locker] });
    for await (const { type } of troupe.stream("live", "What is the code of locker 2?")) if (type === "tool_use") break;
    expect((await ask("Now the codes of lockers 3 and 4, please.")).text).toMatch(/ZQ111.*ZQ148/s);
  });

  test("gives structured output", async () => {
    const output = z.array(z.object({ value: z.int(), note: z.string().optional() }));
    const { parsed } = await (await start(member)).ask("The first three primes, in order.", { output });
    expect(parsed.map(({ value }) => value)).toEqual([2, 3, 5]);
  });

  test("sees an image", async () => {
    const prompt = [
      { type: "text", text: "Name this colour in one word." },
      { type: "image", data: redSquare() },
    ];
    expect((await (await start(member)).ask(prompt)).text).toMatch(/red/i);
  });

  test("fails as truncated at the token limit", async () => {
    const { ask } = await start({ ...member, maxOutputTokens: 16 });
    await expect(ask("Write five paragraphs about tides.")).rejects.toMatchObject({ code: "truncated" });
  });

  test("has a provider that lists its models", async () => {
    expect(await listModels(catalog.providerOf(member.model))).not.toEqual([]);
  });
});
