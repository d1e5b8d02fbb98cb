import { join } from "node:path";
import { defineFlow } from "troupe";
import { scriptedBackend } from "troupe/testing";
import { expect, test } from "vitest";
import { eventually, visit } from "../dashboard/stage.ts";
import { asleep, cautious, cluster, parts } from "./cluster.ts";
import { until } from "./parts.mjs";

const cli = join(import.meta.dirname, "../../../dist/cli.js");

/** The page of `troupe serve --restate`. The returned troupe is another caller, which does not go through that server. */
async function opened(config) {
  const { troupe, server } = await cluster(config);
  const made = parts();
  const args = [cli, "serve", "--port", "0", "--restate", server.ingress];
  const gateway = made.spawn(process.execPath, args, { HOME: made.folder });
  await until("it prints its URL", () => gateway.stdout.includes("\n"));
  const url = gateway.stdout.trim();
  return { troupe, server, url, ...(await visit(url)) };
}

test("another caller's request and its turns appear as they happen", async () => {
  const backend = scriptedBackend();
  const stages = ["first", "second"].map((name) => ({ name, backend }));
  const { troupe, page, link, url } = await opened({ ensembles: { line: { strategy: "pipeline", stages } } });
  await eventually(() => page.locator(".topology text").allTextContents()).toEqual(["first", "second"]);
  const busy = () => page.locator(".agent.processing text").allTextContents();
  const row = page.getByRole("row").filter({ hasText: "Tides" });

  await troupe.tell("line", "Tides", { conversation: "elsewhere" });
  await eventually(busy).toEqual(["first"]);
  (await backend.next()).respond("A draft.");
  await eventually(busy).toEqual(["second"]);
  await link("Requests").click();
  await row.getByText("open").waitFor();
  (await backend.next()).respond("An article.");
  await row.getByText("completed").waitFor();
  const metrics = await (await fetch(`${url}/metrics`)).text();
  expect(metrics).toContain('troupe_turns_total{ensemble="line",outcome="completed"} 2');
});

test("another caller's tool call waits in Approvals, until it is decided or withdrawn", async () => {
  const { troupe, page, link, button } = await opened({ ensembles: { till: { agent: { backend: cautious() } } } });
  const nothing = page.getByText("Nothing is waiting for you");
  await link("Approvals").click();
  await nothing.waitFor();
  const token = await troupe.tell("till", "Pay.");
  await button("Approve").click();
  expect((await troupe.wait("till", token)).text).toBe("true");
  await nothing.waitFor();
  const withdrawn = await troupe.tell("till", "Pay again.");
  await button("Deny").waitFor();
  await troupe.cancel("till", withdrawn);
  await nothing.waitFor();
});

test("the timeline of another caller's flow grows as the flow goes on", async () => {
  const article = defineFlow({
    agents: [{ name: "writer", backend: "echo" }],
    async run(flow) {
      await flow.waitForEvent("start");
      await flow.ask("writer", "Write.");
      return `Published at /${await flow.waitForEvent("signed-off")}`;
    },
  });
  const { troupe, server, page, link, button } = await opened({ ensembles: { article } });
  const rows = () =>
    page
      .locator(".steps li[data-kind]")
      .evaluateAll((all) => all.map(({ dataset }) => `${dataset.kind} ${dataset.status}`));
  await link("Requests").click();
  await page.getByText("No requests yet").waitFor();
  const token = await troupe.tell("article", "Tides");
  await page.getByRole("link", { name: "Tides" }).click();
  await eventually(rows).toEqual(["event waiting"]);
  await asleep(server);
  await troupe.sendEvent("article", token, "start");
  await eventually(rows).toEqual(["event completed", "ask completed", "event waiting"]);
  await page.getByLabel("Payload").fill('"tides"');
  await button("Send").click();
  await page.getByText("Published at /tides").first().waitFor();
  await eventually(rows).toEqual(["event completed", "ask completed", "event completed"]);
});
