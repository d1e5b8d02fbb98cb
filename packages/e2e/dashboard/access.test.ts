import { once } from "node:events";
import { createServer } from "node:http";
import { createTroupe } from "troupe";
import { createHandler } from "troupe/server";
import { expect, onTestFinished, test } from "vitest";
import { tcpProxy } from "../../backends/test/ports.ts";
import { echo, eventually, opened, served, visit } from "./stage.ts";

test("it asks for the token, keeps it for the tab, and never puts it in a URL", async () => {
  const { page, ask, button, calls } = await opened(echo, { token: "open-sesame" });
  await page.getByLabel("Token").fill("wrong");
  await button("Sign in").click();
  expect(await page.getByRole("alert").innerText()).toContain("did not accept");
  await page.getByLabel("Token").fill("open-sesame");
  await button("Sign in").click();
  await button("Sign out").waitFor();
  await page.reload();
  await ask("echo", "hello");
  await page.getByText("echo: hello").waitFor();
  await page.getByRole("region", { name: "Reply" }).waitFor();
  await button("Sign out").click();
  await page.getByLabel("Token").waitFor();
  expect(calls.join()).not.toContain("sesame");
});

test("it reconnects after a restart, and shows what has changed", async () => {
  const portOf = ({ url }) => Number(new URL(url).port);
  const first = await served(echo);
  const proxy = await tcpProxy(portOf(first));
  const { page, ask, texts } = await visit(proxy.url);
  await page.getByRole("article", { name: "echo" }).waitFor();
  proxy.port = undefined;
  await first.stop();
  await page.getByText("The server does not answer").waitFor();
  proxy.port = portOf(await served({ ensembles: { parrot: echo.ensembles.echo } }));
  await eventually(() => texts(".gallery h2")).toEqual(["parrot"]);
  await eventually(() => page.getByRole("alert").count()).toBe(0);
  await ask("parrot", "again");
  await page.getByText("echo: again").waitFor();
});

test("a tab out of sight gives its connection back, and catches up on return", async () => {
  const { page, troupe, texts } = await opened(echo);
  const setHidden = (value) =>
    page.evaluate((value) => {
      Object.defineProperty(document, "hidden", { value, configurable: true });
      document.dispatchEvent(new Event("visibilitychange"));
    }, value);
  await page.getByRole("article", { name: "echo" }).waitFor();
  await Promise.all([page.waitForEvent("requestfailed", (call) => call.url().includes("/v1/events")), setHidden(true)]);
  await troupe.start({ name: "late", agent: { backend: "echo" } });
  await setHidden(false);
  await eventually(() => texts(".gallery h2")).toEqual(["echo", "late"]);
});

test.each(["/ai/troupe", "/ai/troupe/"])("it works when mounted at %s", async (path) => {
  const handler = createHandler(await createTroupe(echo, { env: {} }), { basePath: "/ai/troupe" });
  const server = createServer(handler.node).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(async () => {
    await handler.close({ closeTroupe: true });
    server.close().closeAllConnections();
  });
  const origin = `http://127.0.0.1:${server.address().port}`;
  const { page, ask, calls } = await visit(origin + path);
  await ask("echo", "hello");
  await page.getByText("echo: hello").waitFor();
  expect(calls.filter((call) => !call.startsWith(`${origin}/ai/troupe`))).toEqual([]);
});

test("it works by keyboard alone", async () => {
  const { page } = await opened(echo);
  async function tabTo(target) {
    await target.waitFor();
    for (let presses = 0; presses < 20; presses++) {
      await page.keyboard.press("Tab");
      if (await target.evaluate((element) => element === document.activeElement)) return;
    }
    throw new Error(`Tab never reaches ${target}`);
  }
  await tabTo(page.getByRole("article").getByRole("link", { name: "echo", exact: true }));
  await page.keyboard.press("Enter");
  await tabTo(page.getByLabel("Prompt"));
  await page.keyboard.type("one");
  await page.keyboard.press("Shift+Enter");
  await page.keyboard.type("two\n");
  await page.getByRole("region", { name: "Reply" }).waitFor();
  await tabTo(page.getByRole("link", { name: "Details" }));
  await page.keyboard.press("Enter");
  await tabTo(page.locator(".turn summary"));
  await page.keyboard.press("Enter");
  expect(await page.locator(".turn .prompt").innerText()).toBe("one\ntwo");
});

test("on a phone, a request's cost is in sight", async () => {
  const { troupe, url } = await served(echo);
  const { token } = await troupe.ask("echo", "hello");
  const { page } = await visit(`${url}/#/requests/echo/${token}`, { viewport: { width: 360, height: 700 } });
  const { x, width } = await page.locator(".spending tfoot td").last().boundingBox();
  expect(x + width).toBeLessThan(360);
});

test("no view is wider than a phone, and the colours follow the system's", async () => {
  const long = "unbroken".repeat(12);
  const agents = ["a", "b", long.slice(0, 60)].map((name) => ({ name, backend: "echo" }));
  const { troupe, url } = await served({ ensembles: { panel: { strategy: "consensus", description: long, agents } } });
  const { token } = await troupe.ask("panel", long);
  const { page } = await visit(url, { viewport: { width: 360, height: 700 } });
  const views = {
    "": ".gallery",
    "ensembles/panel": ".composer",
    requests: ".requests",
    [`requests/panel/${token}`]: ".spending",
    approvals: ".empty",
  };
  for (const [fragment, content] of Object.entries(views)) {
    await page.goto(`${url}/#/${fragment}`);
    await page.locator(content).waitFor();
    expect([fragment, await page.evaluate("document.documentElement.scrollWidth")]).toEqual([fragment, 360]);
  }
  const redOfPaper = async () =>
    Number(/\d+/.exec(await page.evaluate("getComputedStyle(document.body).backgroundColor")));
  expect(await redOfPaper()).toBeGreaterThan(200);
  await page.emulateMedia({ colorScheme: "dark" });
  expect(await redOfPaper()).toBeLessThan(50);
});
