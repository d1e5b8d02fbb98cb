import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createTroupe } from "troupe";
import { serve } from "troupe/server";
import { afterAll, expect, onTestFinished } from "vitest";
import { launchChromium } from "./chromium.mjs";

let browser: ReturnType<typeof launchChromium> | undefined;
afterAll(async () => (await browser)?.close());

export const echo = { ensembles: { echo: { agent: { backend: "echo" } } } };

/** Asks until the answer is right. The limit is only there to end a failing test. */
export const eventually = (read) => expect.poll(read, { timeout: 60_000, interval: 100 });

export function scratchStore() {
  const folder = mkdtempSync(join(tmpdir(), "troupe-dashboard-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return join(folder, "troupe.db");
}

export async function served(config, options = {}, troupeOptions = {}) {
  const troupe = await createTroupe(config, { env: {}, ...troupeOptions });
  const server = await serve(troupe, { port: 0, ...options });
  const stop = () => server.close({ closeTroupe: true });
  onTestFinished(stop);
  return { troupe, url: server.url, stop };
}

/** A fresh browser profile at `url`. The test fails if the page throws, breaks its policy or calls another origin. */
export async function visit(url, options = {}) {
  browser ??= launchChromium();
  const context = await (await browser).newContext(options);
  const page = await context.newPage();
  page.setDefaultTimeout(60_000);
  const calls = [];
  const faults = [];
  page.on("request", (request) => request.url().startsWith("data:") || calls.push(request.url()));
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => /Content.Security|Trusted/i.test(message.text()) && faults.push(message.text()));
  onTestFinished(async () => {
    await context.close();
    expect([...faults, ...calls.filter((call) => new URL(call).origin !== new URL(url).origin)]).toEqual([]);
  });
  await page.goto(url);

  const link = (name) => page.getByRole("link", { name, exact: true });
  const button = (name) => page.getByRole("button", { name, exact: true });
  const texts = (selector) => page.locator(selector).allInnerTexts();
  async function ask(name, prompt) {
    await page.getByRole("navigation", { name: "Ask an ensemble" }).getByText(name, { exact: true }).click();
    await page.getByPlaceholder(`Ask ${name}…`).fill(prompt);
    await button("Ask").click();
  }
  return { page, calls, link, button, texts, ask };
}

export async function opened(config, options = {}) {
  const server = await served(config, options);
  return { ...server, ...(await visit(server.url)) };
}
