import { flush, scriptedBackend } from "troupe/testing";
import { describe, expect, test } from "vitest";
import { failure, gate, heard, usd } from "../../core/test/stage.ts";
import { lives, rowsOf } from "../test/lives.ts";

const answer = ({ text }) => ({ text, usage: { inputTokens: 1 }, cost: usd("1") });
const solo = (backend, more) => ({ s: { agent: { backend, ...more } } });
const unreadable = { code: "store_error", message: expect.stringContaining("unreadable") };

describe.each(["", "{", '[{"at":["no","such"],"set":1}]', '[{"at":[],"set":7}]'])("a record that reads %j", (junk) => {
  /** Ann and Bob each have a finished tell and an open one. */
  async function spoilt(update) {
    const life = lives();
    const before = await life.start(
      solo(scriptedBackend((call) => (/open/.test(call.text) ? undefined : answer(call)))),
    );
    await before.start({ name: "extra", agent: { backend: "echo" } });
    for (const conversation of ["ann", "bob"]) {
      await before.wait("s", await before.tell("s", `${conversation} done`, { conversation }));
      await before.tell("s", `${conversation} open`, { conversation });
    }
    await before.close();
    rowsOf(life.path, `UPDATE ${update.replace("?", `'${junk}'`)}`);
    const backend = scriptedBackend(answer);
    const troupe = await life.start(solo(backend));
    const results = (await troupe.drain("s")).map(({ text, error }) => text ?? error);
    return { life, troupe, backend, results };
  }

  test("fails its open request alone", async () => {
    const { results, life } = await spoilt("edits SET edits = ? WHERE key LIKE 'request%-2_'");
    expect(results).toMatchObject(["ann done", unreadable, "bob done", "bob open"]);
    expect(rowsOf(life.path, "SELECT key FROM edits WHERE key LIKE 'request%'")).toEqual([]);
  });

  test("halts its conversation alone, which stays as it is until a reset or a resume", async () => {
    const { results, life, troupe } = await spoilt("edits SET edits = ? WHERE key LIKE 'conversation%ann_'");
    const ann = { conversation: "ann" };
    expect(results).toMatchObject(["ann done", unreadable, "bob done", "bob open"]);
    expect(await failure(troupe.ask("s", "again", ann))).toMatchObject(unreadable);
    expect(rowsOf(life.path, "SELECT DISTINCT edits FROM edits WHERE key LIKE 'conversation%ann_'")).toEqual([[junk]]);

    await troupe[junk.length > 1 ? "reset" : "resume"]("s", ann);
    await troupe.ask("s", "afresh", ann);
    await life.crash();
    const backend = scriptedBackend(answer);
    await (await life.start(solo(backend))).ask("s", "again", ann);
    expect(backend.calls[0].history).toEqual(["afresh", "afresh"]);
  });

  test("spoils its result alone, in the inbox and in the history", async () => {
    const { results, troupe } = await spoilt("requests SET outcome = ? WHERE number = 1");
    expect(results).toMatchObject([unreadable, "ann open", "bob done", "bob open"]);
    expect((await troupe.history("s", { conversation: "ann" })).items).toMatchObject([
      { error: unreadable },
      { prompt: "ann open" },
    ]);
  });

  test("spoils its entry of the history alone", async () => {
    const { troupe } = await spoilt("history SET entry = ? WHERE cursor = 1");
    expect((await troupe.history("s", { conversation: "ann" })).items).toMatchObject([
      { error: unreadable },
      { prompt: "ann open" },
    ]);
  });

  test("costs an ensemble its totals or its spec, with a warning, and no request", async () => {
    const { results, troupe } = await spoilt(`ensembles SET totals = ?, spec = iif(spec IS NULL, NULL, '${junk}')`);
    const warnings = heard(troupe, "warning");
    expect(results).toEqual(["ann done", "ann open", "bob done", "bob open"]);
    expect((await troupe.ask("s", "new")).token).toMatch(/-5$/);
    expect([await troupe.list(), new Set(warnings.map(({ ensemble }) => ensemble))]).toEqual([
      ["s"],
      new Set(["s", "extra"]),
    ]);
  });
});

describe("while the store cannot be written", () => {
  const jam = ({ path }, table) =>
    rowsOf(path, `CREATE TRIGGER store.jam BEFORE INSERT ON ${table} BEGIN SELECT raise(FAIL, 'jammed'); END`);
  const free = ({ path }) => rowsOf(path, "DROP TRIGGER store.jam");

  test("a close that gets through on its second try saves the work as it was, and not as stopping left it", async () => {
    const life = lives();
    const [mayAnswer, mayStop] = [gate(), gate()];
    const stages = (backend, behavior) => ({
      p: {
        strategy: "pipeline",
        stages: [
          { name: "a", backend, behavior },
          { name: "b", backend },
        ],
      },
    });
    const first = scriptedBackend((call) =>
      call.agent === "a" ? mayAnswer.opened.then(() => answer(call)) : undefined,
    );
    const before = await life.start(stages(first, { onStop: () => mayStop.opened }));
    const token = await before.tell("p", "go");
    jam(life, "edits");
    mayAnswer.open();
    await expect.poll(() => first.calls.length).toBe(2);
    const closing = before.close();
    await flush();
    free(life);
    mayStop.open();
    await closing;

    const second = scriptedBackend(answer);
    const after = await life.start(stages(second));
    await flush();
    await flush();
    expect(await after.poll("p", token)).toMatchObject({ reply: { cost: { total: "2" } } });
    expect([second.calls.map(({ agent }) => agent), (await after.status("p")).cost.total]).toEqual([["b"], "2"]);
  });

  test("an ensemble that was stopped is not started on stale records", async () => {
    const life = lives();
    const troupe = await life.start({});
    const spec = { name: "x", agent: { backend: scriptedBackend() } };
    await troupe.start(spec);
    const token = await troupe.tell("x", "go");
    jam(life, "requests");
    await troupe.stop("x");
    expect((await failure(troupe.start(spec))).code).toBe("store_error");
    free(life);
    await troupe.start(spec);
    expect((await troupe.poll("x", token)).error.code).toBe("stopped");
  });
});
