import { connect } from "troupe/client";
import { scriptedBackend } from "troupe/testing";
import { expect, onTestFinished, test } from "vitest";
import { heard } from "../../../core/test/stage.ts";
import { served } from "../../test/served.ts";

const remembering = () => ({ agent: { backend: scriptedBackend(({ history }) => `after ${history.length}`) } });

test.each(["in process", "over HTTP"])(
  "conversation: undefined stays shared, and warns once an ensemble, %s",
  async (where) => {
    const server = await served({ ensembles: { a: remembering(), b: remembering() } });
    const troupe = where === "in process" ? server.troupe : connect(server.url);
    if (troupe !== server.troupe) onTestFinished(() => troupe.close());
    const warnings = heard(troupe, "warning");
    for (const options of [undefined, {}, { conversation: "ann" }, { conversation: undefined, ephemeral: true }])
      await troupe.ask("a", "hi", options);
    expect(warnings).toEqual([]);

    const unset = { conversation: undefined };
    expect((await troupe.ask("a", "hi", unset)).text).toBe("after 4");
    expect((await troupe.ask("a", "hi", unset)).text).toBe("after 6");
    await troupe.wait("b", await troupe.tell("b", "hi", unset));
    const message = expect.stringContaining("conversation: undefined");
    expect(warnings).toEqual([
      { ensemble: "a", message },
      { ensemble: "b", message },
    ]);
  },
);

test("the server's own routes draw no warning, and the compatible ones meet requireConversation", async () => {
  const { troupe, post } = await served({
    ensembles: { open: remembering(), strict: { ...remembering(), requireConversation: true } },
  });
  const warnings = heard(troupe, "warning");
  const statuses = [];
  for (const model of ["open", "strict"]) {
    const messages = [{ role: "user", content: "hi" }];
    for (const [path, body] of [
      ...["ask", "tell", "stream"].map((verb) => [`/v1/ensembles/${model}/${verb}`, { prompt: "hi" }]),
      ["/v1/chat/completions", { model, messages }],
      ["/v1/responses", { model, input: "hi" }],
      ["/api/chat", { model, messages }],
    ]) {
      const response = await post(path, body);
      await response.text();
      statuses.push(response.status);
    }
  }
  expect(statuses).toEqual([200, 202, 200, 200, 200, 200, 400, 400, 400, 200, 200, 200]);
  expect(warnings).toEqual([]);
});
