import { defineStrategy, ops } from "troupe";
import { expect, test } from "vitest";
import { stage } from "../../../core/test/stage.ts";
import { completerFor } from "./completer.ts";

test("completes the agents that a user's own strategy lets a request name", async () => {
  const strategy = defineStrategy({
    name: "direct",
    roles: { agents: "many" },
    accepts: () => ({ agent: true, agentNames: ["router"] }),
    onRequest: () => ({ ops: [ops.reply("")] }),
    onResponse: () => ({}),
  });
  const agents = ["router", "hidden"].map((name) => ({ name, backend: "echo" }));
  const { troupe } = await stage({ desk: { strategy, agents } });
  const complete = await completerFor({ troupe, names: ["desk"], refreshNames() {} });
  expect(complete("ask desk/")).toEqual([["desk/router "], "desk/"]);
});
