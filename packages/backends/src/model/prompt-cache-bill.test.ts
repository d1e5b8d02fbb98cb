import { createTroupe } from "troupe";
import { describe, expect, test } from "vitest";
import { billFor, conversation, debate, members, pool } from "../../../bench/prompt-cache/workloads.mjs";

const stateless = { ...members["OpenAI, Responses"], storeResponses: false };

describe.each(Object.entries({ ...members, "OpenAI, storing nothing": stateless }))("the bill at %s", (_, member) => {
  test("a pool writes its instructions once, and no item", async () => {
    const bill = await billFor(createTroupe, pool(20, 1), member);
    expect(bill).toMatchObject({ written: 5000, read: 19 * 5000, plain: 20 * 200 });
    expect(bill.usd).toBeCloseTo(0.03, 6);
  });

  test("each debater pays for the contract once", async () => {
    const { plain, written, read } = await billFor(createTroupe, debate, member);
    expect([plain, Math.floor(written / 20_000), Math.floor(read / 20_000)]).toEqual([0, 2, 4]);
  });

  test("a conversation writes each token once", async () => {
    const bill = await billFor(createTroupe, conversation, member);
    expect(bill).toMatchObject({ plain: 0, written: 5000 + 10 * 500 + 9 * 100 });
  });

  test("promptCache: false pays for no write", async () => {
    const bill = await billFor(createTroupe, conversation, { ...member, promptCache: false });
    expect(bill).toMatchObject({ calls: 10, written: 0, read: 0 });
  });
});
