import { createTroupe, loadConfig, type Reply, TroupeError } from "troupe";

const troupe = await createTroupe(await loadConfig());
await troupe.start({ name: "scratch", agent: { backend: "echo", transform: (text) => text.toUpperCase() } });
const reply: Reply = await troupe.ask("scratch", "hello");

// @ts-expect-error: a prompt is not a number. Declarations that had decayed to `any` would let it through.
const refusal: unknown = await troupe.ask("scratch", 42).catch((error: unknown) => error);
if (!(refusal instanceof TroupeError)) throw new Error("Expected a TroupeError.");

await troupe.close();
console.log(reply.text);
