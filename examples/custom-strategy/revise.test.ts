import { fileURLToPath } from "node:url";
import { createTroupe, loadConfig } from "troupe";
import { strategyConformance } from "troupe/testing";
import { expect, test } from "vitest";
import revise from "./revise.ts";

test("it runs from YAML", async () => {
  const troupe = await createTroupe(await loadConfig(fileURLToPath(new URL("troupe.yaml", import.meta.url))));
  const reply = await troupe.ask("tagline", "A tagline for a backup tool").finally(() => troupe.close());
  expect(reply).toMatchObject({
    text: "Yesterday, whenever you want it back.",
    details: { approved: true, revisions: 1 },
  });
});

const cases = strategyConformance({ ensemble: (member) => ({ strategy: revise, writer: member, critic: member }) });
test.each(cases)("it $name", ({ run }) => expect(run()).resolves.toBeUndefined());
