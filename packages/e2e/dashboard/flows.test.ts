import { defineFlow } from "troupe";
import { expect, test } from "vitest";
import { z } from "zod";
import { eventually, opened, served, visit } from "./stage.ts";

const day = 86_400_000;
const rowsOf = (page) =>
  page
    .locator(".steps li[data-kind]")
    .evaluateAll((rows) =>
      rows.map((row) => `${row.dataset.kind} ${row.querySelector(".step-label").title} ${row.dataset.status}`),
    );
const barOf = (page, label) =>
  page
    .locator(".steps li", { has: page.getByTitle(label, { exact: true }) })
    .locator(".track i")
    .boundingBox();

const markup = "<img src=x onerror=alert(1)>";
const review = defineFlow({
  async run(flow) {
    const schema = z.object({ slug: z.string() });
    const signed = flow.waitForEvent("signed-off", { schema }).then(({ slug }) => slug);
    return Promise.race([
      signed,
      flow.waitForEvent("rejected").then(() => "none"),
      flow.sleep(3 * day).then(() => "late"),
    ]);
  },
});
const article = defineFlow({
  agents: [
    { name: "writer", backend: "echo", delayMs: 50 },
    { name: "review", ensemble: "review" },
  ],
  async run(flow) {
    await Promise.all([
      flow.ask("writer", "one"),
      flow.ask("writer", "two"),
      flow.ask("writer", "three", { fresh: true }),
    ]);
    await flow.step(markup, () => Promise.reject(new Error(`<b>no</b>`))).catch(() => {});
    flow.emit({ note: markup });
    return `Published at /${(await flow.ask("review", "Well?")).text}`;
  },
});

test("a flow's steps are drawn as they happen, and a form sends its event", async () => {
  const { page, ask, button, texts } = await opened({ ensembles: { article, review } });
  await ask("article", "Tides");
  const before = [...Array(3).fill("ask writer completed"), `step ${markup} failed`];
  await eventually(() => rowsOf(page)).toEqual([
    ...before,
    "ask review running",
    "event review › signed-off waiting",
    "event review › rejected waiting",
    "sleep review › 3 d waiting",
  ]);
  expect(await texts(".emitted pre")).toEqual([`{ "note": "${markup}" }`]);
  for (const row of [0, 1, 2, 3]) await page.locator(".steps summary").nth(row).click();
  const answers = ["echo: one", "echo: two", "echo: three"];
  await eventually(() => texts(".ask-turn .markdown")).toEqual(answers);
  expect(await texts(".steps pre.bad")).toEqual(["<b>no</b>"]);
  expect(await page.locator(".run img").count()).toBe(0);

  expect(await texts(".event-form .tag")).toEqual(["signed-off", "rejected"]);
  for (const [payload, refusal] of [
    ["{slug", "The payload is not JSON"],
    ['{"slug": 7}', "does not fit its schema, so the flow is still waiting"],
  ]) {
    await page.getByLabel("Payload").fill(payload);
    await button("Send").click();
    await page.getByRole("alert").getByText(refusal).waitFor();
  }
  await page.getByLabel("Payload").fill('{"slug": "tides"}');
  await button("Send").click();
  await page.getByRole("region", { name: "Reply" }).getByText("Published at /tides").waitFor();
  const after = [
    ...before,
    "ask review completed",
    "event review › signed-off completed",
    "event review › rejected cancelled",
    "sleep review › 3 d cancelled",
  ];
  expect(await rowsOf(page)).toEqual(after);
  expect(await page.locator(".event-form").count()).toBe(0);

  await page.getByRole("link", { name: "Details" }).click();
  await page.getByRole("heading", { name: "Timeline" }).waitFor();
  expect(await rowsOf(page)).toEqual(after);
  for (const row of [0, 1, 2]) await page.locator(".steps summary").nth(row).click();
  await eventually(() => texts(".ask-turn .prompt")).toEqual(["one", "two", "three"]);
});

test("a request in the background outlasts a reload, and is live at its address", async () => {
  const counter = defineFlow({
    async run(flow) {
      for (let count = 1; count <= 2; count++) flow.emit(await flow.waitForEvent("next"));
      return flow.waitForEvent("last");
    },
  });
  const { page, troupe, button, texts, calls } = await opened({ ensembles: { counter } });
  await page.getByRole("navigation", { name: "Ask an ensemble" }).getByText("counter").click();
  await page.getByLabel("Prompt").fill("Count.");
  await button("Run in background").click();
  await eventually(() => rowsOf(page)).toEqual(["event next waiting"]);
  const [{ token }] = (await troupe.requests("counter")).items;
  await troupe.sendEvent("counter", token, "next", 1);

  await page.reload();
  await eventually(() => texts(".emitted pre")).toEqual(["1"]);
  expect(calls.some((call) => call.endsWith(`${token}/events`))).toBe(true);
  await page.getByLabel("Event type").fill("last");
  await page.getByLabel("Payload").fill('"Done."');
  await button("Send").click();
  await page.getByText("No flow waits for it yet, so it is kept.").waitFor();
  await troupe.sendEvent("counter", token, "next", 2);
  await page.getByRole("region", { name: "Reply" }).getByText("Done.").waitFor();
  await eventually(() => texts(".emitted pre")).toEqual(["2", "1"]);
});

test("the event form stays open while a payload is typed, though its wait ends", async () => {
  const pausing = defineFlow({ run: (flow) => flow.waitForEvent("first").then(() => flow.sleep(day)) });
  const { page, troupe, ask, button } = await opened({ ensembles: { pausing } });
  await ask("pausing", "Go.");
  await eventually(() => rowsOf(page)).toEqual(["event first waiting"]);
  await page.getByLabel("Payload").fill("1");
  const [{ token }] = (await troupe.requests("pausing")).items;
  await troupe.sendEvent("pausing", token, "first");
  await eventually(() => rowsOf(page)).toHaveLength(2);
  expect(await page.getByLabel("Payload").isVisible()).toBe(true);
  await button("Send").click();
  await page.getByText("No flow waits for it yet, so it is kept.").waitFor();
});

test("short steps stay legible beside a sleep of three days", async () => {
  let skew = -3 * day;
  const clock = {
    now: () => Date.now() + skew,
    after(ms, run) {
      const skips = ms > 2 * day && ms <= 3 * day;
      const timer = setTimeout(
        () => {
          if (skips) skew += ms;
          run();
        },
        skips ? 0 : ms,
      );
      return () => clearTimeout(timer);
    },
  };
  const pass = (ms) => () => {
    skew += ms;
    return true;
  };
  const slow = defineFlow({
    async run(flow) {
      await flow.step("before", pass(5000));
      await flow.sleep(3 * day);
      return flow.step("after", pass(5000));
    },
  });
  const { troupe, url } = await served({ ensembles: { slow } }, {}, { clock });
  const { token } = await troupe.ask("slow", "Go.");
  const { page, texts } = await visit(`${url}/#/requests/slow/${token}`);
  await eventually(() => texts(".pauses i")).toEqual([expect.stringMatching(/^(3 d|2 d 23 h)$/)]);
  const [before, sleep, after] = [await barOf(page, "before"), await barOf(page, "3 d"), await barOf(page, "after")];
  expect(Math.min(before.width, sleep.width, after.width)).toBeGreaterThan(40);
  expect(after.x).toBeCloseTo(sleep.x + sleep.width, -1);
});

test("10,000 steps are drawn a page at a time, and their failures can be found", async () => {
  const long = defineFlow({
    async run(flow) {
      for (let index = 1; index <= 10_000; index++) {
        await flow
          .step(`item ${index}`, () => (index === 4321 ? Promise.reject(new Error("No.")) : index))
          .catch(() => {});
      }
      return flow.waitForEvent("done");
    },
  });
  const { page, ask, button } = await opened({ ensembles: { long } });
  await ask("long", "Go.");
  await page.getByText("9,952 to 10,001 of 10,001").waitFor();
  expect(await rowsOf(page)).toHaveLength(50);
  await button("First").click();
  await eventually(async () => (await rowsOf(page))[0]).toBe("step item 1 completed");
  await page.getByLabel("Only open and failed").check();
  await eventually(() => rowsOf(page)).toEqual(["step item 4321 failed", "event done waiting"]);
  await button("Cancel").click();
  await eventually(() => rowsOf(page)).toEqual(["step item 4321 failed"]);
});
