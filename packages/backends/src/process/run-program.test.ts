import { describe, expect, test, vi } from "vitest";
import { lives } from "../../../sqlite/test/lives.ts";
import { playing, recorded } from "../../test/programs.ts";

const price = { input: 2, output: 10 };
const hanging = { stdout: "", hangs: true };

/** A troupe on the store of `life`, whose one member plays `runs`. */
async function started(life, backend, runs, options = {}) {
  const spawn = playing(runs);
  const troupe = await life.start({ it: { agent: { backend, spawn, price, ...options } } }, { env: {} });
  return { troupe, spawn };
}

describe.each(["claude", "codex"])("with a store, %s", (backend) => {
  test("resumes its conversation after a crash, and counts the next turn alone", async () => {
    const [first, second] = recorded(`${backend}-three-turns`);
    const life = lives();
    await (await started(life, backend, [first])).troupe.ask("it", "a");
    await life.crash();

    const { troupe, spawn } = await started(life, backend, [second]);
    expect(await troupe.ask("it", "b")).toMatchObject({ usage: { inputTokens: 250 }, cost: { total: "0.00075" } });
    const [, id] = /"(?:session|thread)_id":"([^"]+)"/.exec(first.stdout);
    expect(spawn.requests[0].args.join(" ")).toContain(`resume ${id}`);
  });

  test("repeats only the run that a crash cut short", async () => {
    const [rejected, repaired] = recorded(`${backend}-structured`);
    const output = { shape: { name: "string", year: { type: "integer", maximum: 1815 } } };
    const life = lives();
    const before = await started(life, backend, [rejected, hanging], { output });
    const token = await before.troupe.tell("it", "Who?");
    await vi.waitFor(() => expect(before.spawn.requests).toHaveLength(2), { timeout: 30_000 });
    await life.crash();

    const { troupe, spawn } = await started(life, backend, [repaired], { output });
    expect(await troupe.wait("it", token)).toMatchObject({ parsed: { year: 1815 }, usage: { inputTokens: 200 } });
    expect(spawn.requests).toHaveLength(1);
    expect(spawn.requests[0].stdin).toBe(before.spawn.requests[1].stdin);
    expect(spawn.requests[0].args.join(" ")).toContain("resume");
  });
});

test("a failed run is recalled after a crash, with what it spent", async () => {
  const life = lives();
  const behavior = { onError: () => life.crash() };
  const before = await started(life, "claude", recorded("claude-max-steps"), { behavior });
  const token = await before.troupe.tell("it", "a");
  await before.troupe.drain("it");

  const { troupe } = await started(life, "claude", []);
  expect(await troupe.poll("it", token)).toMatchObject({ status: "pending" });
  await expect(troupe.wait("it", token)).rejects.toMatchObject({
    code: "max_steps",
    partial: { usage: { inputTokens: 100 } },
  });
});
