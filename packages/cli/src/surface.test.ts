// What is in .api/ is promised to users. A change there must only add: then run vitest with --update.
import { expect, test } from "vitest";
import { troupe } from "../test/command.ts";

test("the commands, their flags and the REPL's words are as promised", async () => {
  const shown = async (args, input) => (await troupe(args, { input })).stdout;
  const overview = await shown(["--help"]);
  const commands = overview.slice(0, overview.indexOf("Examples:")).match(/(?<=^ {2})(?!help)[a-z]+/gm);
  expect(commands).toEqual(expect.arrayContaining(["ask", "cancel"]));

  const pages = [overview];
  for (const command of commands) pages.push(await shown(["help", command]));
  pages.push(`In the REPL:\n\n${await shown([], "help")}`);
  await expect(pages.join("\n---\n\n")).toMatchFileSnapshot("../../../.api/cli.txt");
}, 240_000);
