// The heap of a solo conversation that has had one turn, and stays in memory.
import assert from "node:assert/strict";
import { inParallel, report } from "../measure.mjs";
import { liveBytes } from "./heap.mjs";
import { chatModel, troupeOf } from "./subject.mjs";

const [backend, count] = [process.argv[2], Number(process.argv[3])];
const [agent, answer] = backend === "echo" ? [{ backend }, /^echo: Hello/] : [await chatModel(), /^1 messages/];
const troupe = await troupeOf({ agent });

const open = (prefix, conversations) =>
  inParallel(conversations, 16, async (index) => {
    const { text } = await troupe.ask("it", `Hello from ${index}`, { conversation: `${prefix}-${index}` });
    assert.match(text, answer);
  });

// Code and sockets are paid for once, so they belong before the baseline.
const warmUps = 500;
await open("warm", warmUps);
const before = await liveBytes();
await open("user", count);
const bytes = ((await liveBytes()) - before) / count;
assert.equal((await troupe.status("it")).conversations, warmUps + count);
await troupe.close();
report({ bytes });
