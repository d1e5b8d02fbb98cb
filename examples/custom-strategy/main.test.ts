import { strategyConformance } from "troupe/testing";
import { expect, test } from "vitest";
import { mockProvider, run } from "../test/example.ts";
import revise from "./revise.ts";

test("offline, the second draft is approved", async () => {
  expect(await run(["custom-strategy"])).toEqual({
    code: 0,
    stdout: "(scripted) Yesterday, whenever you want it back.\n",
    stderr: expect.stringContaining('{"approved":true,"revisions":1}'),
  });
});

test("on a model that never approves, it stops after three revisions", async () => {
  const { env, requests } = await mockProvider(() => ({ content: `Answer ${requests.length}` }));
  expect(await run(["custom-strategy", "A haiku"], { env })).toEqual({
    code: 0,
    stdout: "Answer 7\n",
    stderr: expect.stringContaining('{"approved":false,"revisions":3}'),
  });
  expect(requests[0].messages.at(-1).content).toBe("A haiku");
});

const cases = strategyConformance({ ensemble: (member) => ({ strategy: revise, writer: member, critic: member }) });
test.each(cases)("the strategy $name", ({ run }) => expect(run()).resolves.toBeUndefined());
