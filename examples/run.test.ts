import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { run } from "./test/example.ts";

test("a wrong name gets the list of examples, which is that of the index", async () => {
  const index = readFileSync(new URL("README.md", import.meta.url), "utf8");
  const names = [...index.matchAll(/^\| \[([\w-]+)\]/gm)].map(([, name]) => name).sort();
  expect(await run(["suport-bot"])).toEqual({ code: 2, stdout: "", stderr: `Name an example: ${names.join(", ")}.\n` });
});

test("a model without its key gets one line that names the key", async () => {
  const ended = await run(["custom-strategy"], { env: { TROUPE_MODEL: "gpt-5-mini" } });
  expect(ended).toEqual({ code: 1, stdout: "", stderr: expect.stringMatching(/^.*OPENAI_API_KEY.*\n$/) });
});
