import { defineStrategy, ops } from "troupe";
import { expect, test } from "vitest";
import { stage } from "../../../core/test/stage.ts";
import { listTools } from "../mcp/tools.ts";
import { answersAlone } from "./ensembles.ts";

const strategy = defineStrategy({
  name: "direct",
  roles: { agents: "many" },
  singleTurn: true,
  accepts: () => ({ agent: true }),
  onRequest: ({ request }) => ({ ops: [ops.dispatch(request.agent ?? "a", request.prompt)] }),
  onResponse: ({ response }) => ({ ops: [ops.reply(response)] }),
});
const a = { name: "a", backend: "echo" };

test("the routes go by what a user's own strategy declares", async () => {
  const { troupe } = await stage({
    direct: { strategy, agents: [a, { ...a, name: "b" }] },
    nesting: { strategy, agents: [a, { ensemble: "panel" }] },
    panel: { strategy: "consensus", agent: a },
  });
  expect(await answersAlone(troupe, await troupe.status("direct"))).toBe(true);
  expect(await answersAlone(troupe, await troupe.status("nesting"))).toBe(false);
  const [direct, , panel] = await listTools(troupe);
  expect(direct.inputSchema.properties.agent.enum).toEqual(["a", "b"]);
  expect(panel.inputSchema.properties.agent).toBeUndefined();
});
