import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { launch, mockProvider, run, scratchFolder } from "../test/example.ts";

const vendorsIn = (stdout) =>
  Object.fromEntries(
    (stdout.match(/.+/g) ?? []).map((line) => JSON.parse(line)).map(({ file, vendor }) => [file, vendor]),
  );

test("offline, it prints a line for each sample", async () => {
  const { code, stdout } = await run(["extract-invoices"]);
  expect(vendorsIn(stdout)).toEqual({
    "courier.txt": "(scripted)",
    "hosting.txt": "(scripted)",
    "printing.txt": "(scripted)",
  });
  expect(code).toBe(0);
});

test("on a model, a run after a kill asks only about what failed, changed or was under way", async () => {
  const cwd = scratchFolder();
  for (const name of ["done", "edited", "failed", "slow"]) writeFileSync(join(cwd, `${name}.txt`), `vendor-${name}`);
  let isFirstRun = true;
  const asked = [];
  const { env } = await mockProvider((last) => {
    const [vendor] = /(?<=vendor-)\w+/.exec(last);
    asked.push(vendor);
    if (isFirstRun && vendor === "slow") return new Promise(() => {});
    if (isFirstRun && vendor === "failed") return { error: { message: "No." }, status: 401 };
    return { content: JSON.stringify({ vendor, date: "2025-03-03", total: 96, currency: "GBP" }) };
  });

  const { child, seen, ended } = launch(["extract-invoices", "."], { cwd, env });
  const isHalfWay = () => asked.length === 4 && seen.stdout.split("\n").length === 3 && seen.stderr;
  await vi.waitUntil(isHalfWay, { timeout: 45_000 });
  child.kill("SIGKILL");
  expect((await ended).stderr).toMatch(/^failed\.txt: /);

  isFirstRun = false;
  writeFileSync(join(cwd, "edited.txt"), "vendor-new");
  const { code, stdout } = await run(["extract-invoices", "."], { cwd, env });
  expect(vendorsIn(stdout)).toEqual({
    "done.txt": "done",
    "edited.txt": "new",
    "failed.txt": "failed",
    "slow.txt": "slow",
  });
  expect(asked.slice(4).sort()).toEqual(["failed", "new", "slow"]);
  expect(code).toBe(0);
});
