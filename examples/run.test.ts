import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { run } from "./test/example.ts";

test("a wrong name gets the list of examples, which is that of the index", async () => {
  const index = readFileSync(new URL("README.md", import.meta.url), "utf8");
  const names = [...index.matchAll(/^\| \[([\w-]+)\]/gm)].map(([, name]) => name).sort();
  expect(await run(["suport-bot"])).toEqual({ code: 2, stdout: "", stderr: `Name an example: ${names.join(", ")}.\n` });
});

test.each([
  ["OPENAI_API_KEY", ["custom-strategy"], { TROUPE_MODEL: "gpt-6.1-terra" }],
  ["no-folder", ["extract-invoices", "no-folder"], {}],
])("a mistake gets one line that names %s", async (cause, args, env) => {
  const stderr = expect.stringMatching(`^.*${cause}.*\n$`);
  expect(await run(args, { env })).toEqual({ code: 1, stdout: "", stderr });
});
