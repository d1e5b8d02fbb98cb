import { scriptedBackend } from "troupe/testing";
import { expect, test } from "vitest";
import { echo, eventually, opened, scratchStore, served, visit } from "./stage.ts";

function desk(needs = "approval") {
  const decisions = [];
  const backend = scriptedBackend(async ({ turn }) => {
    decisions.push(
      await turn.approve({
        callId: "1",
        tool: "refund",
        input: { to: "ann\u202e\u3164\ufe01\u00a0 José", usd: 240 },
        needs,
      }),
    );
    return "Settled.";
  });
  return { decisions, config: { ensembles: { desk: { agent: { name: "clerk", backend } } } } };
}

test("a call is approved where it was asked, with its arguments in plain sight", async () => {
  const { config, decisions } = desk();
  const { page, ask, button } = await opened(config);
  await ask("desk", "Refund it.");
  expect(await page.locator(".approval pre").innerText()).toBe(
    '{\n  "to": "ann\\u202e\\u3164\\ufe01\\u00a0 José",\n  "usd": 240\n}',
  );
  await button("Approve").click();
  await page.getByText("Settled.").waitFor();
  expect(decisions).toEqual([{ approve: true }]);
});

test("a program's calls wait in Approvals, to be denied, answered or withdrawn", async () => {
  const { config, decisions } = desk("output");
  const { page, link, button, troupe } = await opened(config);
  const nothing = page.getByText("Nothing is waiting for you");
  await link("Approvals").click();
  for (const [choice, note] of [
    ["Deny", "Too old."],
    ["Answer", "Paid."],
  ]) {
    await nothing.waitFor();
    const token = await troupe.tell("desk", "Refund it.");
    await page.getByLabel("Result").fill(note);
    await eventually(() => page.title()).toMatch(/^\(1\)/);
    await button(choice).click();
    await troupe.wait("desk", token);
  }
  expect(decisions).toEqual([
    { approve: false, reason: "Too old." },
    { approve: true, output: "Paid." },
  ]);
  await nothing.waitFor();
  const token = await troupe.tell("desk", "Refund it.");
  await button("Deny").waitFor();
  await troupe.cancel("desk", token);
  await nothing.waitFor();
});

test("a request from before a restart has its own URL, with prompts, tool calls and costs", async () => {
  const cost = { input: "0.001", output: "0.002", cachedDiscount: "0", total: "0.003" };
  const backend = scriptedBackend(({ agent, turn }) => {
    if (agent === "draft") {
      turn.emit({ type: "tool_use", id: "1", name: "search", input: { for: "uploads" } });
      turn.emit({ type: "tool_result", id: "1", output: "Three hits.", isError: false });
    }
    return { text: `By ${agent}.`, usage: { inputTokens: 1200, outputTokens: 30 }, cost };
  });
  const stages = [
    { name: "draft", backend },
    { name: "edit", backend, prompt: "**Cut**  this:\n{{input}}" },
  ];
  const config = { store: scratchStore(), ensembles: { note: { strategy: "pipeline", stages } } };
  const before = await served(config);
  const { token } = await before.troupe.ask("note", "Write a note.");
  await before.stop();

  const { page, link, url, texts } = await opened(config);
  await link("Requests").click();
  await link("Write a note.").click();
  expect(page.url()).toBe(`${url}/#/requests/note/${token}`);
  await page.reload();
  const timeline = page.getByRole("region", { name: "Timeline" });
  await timeline.getByText("edit").click();
  expect(await timeline.locator(".prompt").innerText()).toBe("**Cut**  this:\nBy draft.");
  await timeline.getByText("search").click();
  await timeline.getByText("Three hits.").waitFor();
  expect((await texts(".spending :is(tbody, tfoot) tr")).map((row) => row.split(/\s+/).join(" "))).toEqual([
    "draft 1 1,200 0 30 0 $0.003",
    "edit 1 1,200 0 30 0 $0.003",
    "Total 2 2,400 0 60 0 $0.006",
  ]);
});

test("a program's open request can be watched and cancelled", async () => {
  const backend = scriptedBackend();
  const { page, link, button, troupe } = await opened({ ensembles: { slow: { agent: { backend } } } });
  await link("Requests").click();
  await page.getByText("No requests yet").waitFor();
  const token = await troupe.tell("slow", "Take your time.", { conversation: "elsewhere" });
  await link("Take your time.").click();
  await button("Cancel").waitFor();
  (await backend.next()).turn.emit({ type: "text", text: "So far" });
  await page.getByText("So far").waitFor();
  await button("Cancel").click();
  await page.getByText("Cancelled", { exact: true }).waitFor();
  expect(await troupe.poll("slow", token)).toMatchObject({ error: { code: "cancelled" } });
});

test("work in another conversation shows, even if it began before the page was opened", async () => {
  const backend = scriptedBackend();
  const stages = ["first", "second"].map((name) => ({ name, backend }));
  const { troupe, url } = await served({ ensembles: { line: { strategy: "pipeline", stages } } });
  await troupe.tell("line", "Go.", { ephemeral: true });
  const first = await backend.next();
  const { page } = await visit(url);
  const busy = () => page.locator(".agent.processing text").allTextContents();
  await eventually(busy).toEqual(["first"]);
  first.respond("Done.");
  await eventually(busy).toEqual(["second"]);
  (await backend.next()).respond("Done.");
  await eventually(busy).toEqual([]);
});

test("a halted ensemble says why, and is resumed", async () => {
  const behavior = { onResponse: () => ({ halt: true }) };
  const { page, ask, button, troupe } = await opened({ ensembles: { once: { agent: { backend: "echo", behavior } } } });
  await ask("once", "Go.");
  await page.locator(".agent.halted").waitFor();
  await button("Resume").click();
  await page.locator(".agent.idle").waitFor();
  expect((await troupe.status("once")).agents).toMatchObject([{ phase: "idle" }]);
});

test("what is missing says what to do next", async () => {
  const { page, url, troupe } = await opened(echo);
  const pages = {
    "#/requests/echo/gone-1": "This request is not on record",
    "#/requests/echo": "No requests on record",
    "#/ensembles/nobody": "No ensemble is named",
    "#/%zz": "There is no such page",
  };
  for (const [fragment, title] of Object.entries(pages)) {
    await page.goto(`${url}/${fragment}`);
    await page.getByRole("heading", { name: title }).waitFor();
    expect(await page.locator(".empty a").count()).toBe(1);
  }
  await page.goto(`${url}/#/`);
  await troupe.stop("echo");
  await page.getByText("troupe init").waitFor();
});

test("10,000 stored requests and a pool of 200 cost a page of rows and a few calls", async () => {
  const backend = scriptedBackend((call) => (call.text === "Hold." ? undefined : "Done."));
  const { troupe, url } = await served({
    store: scratchStore(),
    ensembles: { crowd: { strategy: "pool", size: 200, agent: { backend } } },
  });
  await Promise.all(Array.from({ length: 10_000 }, (_, index) => troupe.tell("crowd", `Job ${index + 1}`)));
  await troupe.drain("crowd");

  const { page, link, calls } = await visit(`${url}/#/requests/crowd`);
  await link("Job 10000").waitFor();
  await link("Older").click();
  await link("Job 9950").waitFor();
  expect(await page.locator("tbody tr").count()).toBe(50);
  expect(await page.locator("body *").count()).toBeLessThan(700);
  expect(calls.length).toBeLessThan(15);

  await link("Ensembles").click();
  await page.getByText("0 of 200 busy").waitFor();
  const callsBefore = calls.length;
  await Promise.all(Array.from({ length: 300 }, () => troupe.tell("crowd", "Hold.")));
  await page.getByText("200 of 200 busy").waitFor();
  await eventually(() => page.locator(".metrics").innerText()).toMatch(/Running\s200\sQueued\s100/);
  expect(await page.locator(".dot.processing").count()).toBe(200);
  // That was 700 events or more, each a reason to read the status again.
  expect(calls.length - callsBefore).toBeLessThan(100);
}, 600_000);
