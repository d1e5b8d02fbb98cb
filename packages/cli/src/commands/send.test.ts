import { fileURLToPath } from "node:url";
import { describe, expect, test, vi } from "vitest";
import { folderWith, jsonLines, launch, patiently, serving, troupe } from "../../test/command.ts";
import { hasTerminal, keys, openTerminal } from "../../test/terminal.ts";

const config = ["--config", fileURLToPath(new URL("../../test/flows.config.mjs", import.meta.url))];

describe("the command", () => {
  test("says what a flow on a server waits for, and sends it the event", async () => {
    const { url } = await serving([...config, "--no-store"]);
    const env = { TROUPE_URL: url };
    const asking = launch(["ask", "article", "Tides", "--quiet"], { env });
    asking.child.stdin.end();
    const [, token] = await vi.waitUntil(
      () => /troupe send article (\S+) signed-off/.exec(asking.seen.stderr),
      patiently,
    );
    const watching = troupe(["watch", "article", token], { env });

    const refused = await troupe(["send", "article", token, "signed-off", '{"slug": 7}'], { env });
    expect(refused).toMatchObject({ code: 2, stderr: expect.stringContaining("the flow is still waiting") });
    const misspelt = await troupe(["send", "article", token, "signed-of"], { env });
    expect(misspelt.stderr).toContain('the event is kept. It waits for "signed-off"');
    expect(await troupe(["poll", "article", token], { env })).toMatchObject({
      stdout: "pending\n",
      stderr: expect.stringContaining('waits for the event "signed-off"'),
    });

    const sent = await troupe(["send", "article", token, "signed-off", "-"], { env, input: '{"slug": "tides"}\n' });
    expect(sent).toMatchObject({ code: 0, stdout: "" });
    expect(await asking.ended).toMatchObject({ code: 0, stdout: "echo: Tides at /tides\n" });
    expect(await watching).toMatchObject({
      code: 0,
      stdout: "echo: Tides at /tides\n",
      stderr: expect.stringContaining("✓ step check"),
    });
    const events = jsonLines((await troupe(["watch", "article", token, "--json"], { env })).stdout);
    expect([events[0].type, events.at(-1).type]).toEqual(["flow_step", "reply"]);
    expect((await troupe(["send", "article", token, "signed-off"], { env })).code).toBe(2);
  });

  test("delays a tell", async () => {
    const env = { TROUPE_URL: (await serving([...config, "--no-store"])).url };
    const token = (await troupe(["tell", "whoami", "Well?", "--delay", "3d"], { env })).stdout.trim();
    expect((await troupe(["poll", "whoami", token], { env })).stdout).toBe("pending\n");
    expect((await troupe(["tell", "whoami", "Well?", "--delay", "soon"], { env })).code).toBe(2);
  });

  test("sends to the store of a stopped program, and runs the flow until it waits again or ends", async () => {
    const cwd = folderWith();
    const stored = [...config, "--store", "flows.db"];
    const repl = launch(stored, { cwd });
    repl.child.stdin.write("tell twice Go\n");
    await vi.waitUntil(() => repl.seen.stderr.includes('waits for the event "first"'), patiently);
    repl.child.kill("SIGTERM");
    const token = (await repl.ended).stdout.trim();

    const first = await troupe(["send", "twice", token, "first", "a", ...stored], { cwd });
    expect(first).toMatchObject({ code: 0, stdout: "", stderr: expect.stringContaining('"second", for up to 3 d 1') });
    expect(await troupe(["send", "twice", token, "second", "b", ...stored], { cwd })).toMatchObject({
      code: 0,
      stdout: "a+b\n",
    });
    expect(await troupe(["send", "twice", token, "first", ...config])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("Give --url, --restate or --store"),
    });
  });

  test("does not hang where nothing can send the event", async () => {
    const { code, stdout, stderr } = await troupe(["ask", "article", "Tides", ...config]);
    expect({ code, stdout }).toEqual({ code: 1, stdout: "" });
    expect(stderr).toContain('article: data {"words":2,"note":"\\u001b[2Jclear"}');
    expect(stderr).toMatch(/waits for the event "signed-off"\.\n {2}No other command can send it here/);
  });
});

describe("the REPL", () => {
  test("sends events and gives a context from a script", async () => {
    const lines = ["tell article Tides", "send article signed-off {slug: tides}", "await article"];
    const contexts = [
      "context {userId: u1}",
      "ask whoami ?",
      "tell whoami ?",
      "await whoami",
      "context {}",
      "ask whoami ?",
    ];
    const { code, stdout } = await troupe(config, { input: [...lines, ...contexts].join("\n") });
    expect(stdout).toMatch(/^\S+\necho: Tides at \/tides\n\{"userId":"u1"\}\n\S+\n\{"userId":"u1"\}\n\{\}\n$/);
    expect(code).toBe(0);
  });

  test("does not guess which of several requests an event is for", async () => {
    const repl = launch(config);
    repl.child.stdin.write("context 7\nsend either approve\ntell either a\ntell either b\nsend either approve\n");
    await vi.waitUntil(() => repl.seen.stderr.includes("Several requests could take it"), patiently);
    const [a, b] = repl.seen.stdout.split("\n");
    repl.child.stdin.end(`send either ${b} reject too late\nsend either ${a} approve 1\ndrain either\n`);
    const { stdout, stderr } = await repl.ended;
    expect(stdout).toBe(`${a}\n${b}\napprove: 1\nreject: "too late"\n`);
    expect(stderr).toMatch(/line 1: A context is an object[\s\S]*line 2: "approve" is neither a token/);
  });

  test("keeps to the conversation that is named, where no token is given", async () => {
    const lines = [
      "tell either#ann a",
      "send either#bob approve meant for bob",
      "cancel either#bob",
      "tell either#bob b",
      "send either#ann approve 1",
      "send either#bob reject 2",
      "watch either#ann",
      "await either#bob",
    ];
    const { stdout, stderr } = await troupe(config, { input: lines.join("\n") });
    expect(stdout).toMatch(/^\S+\n\S+\napprove: 1\nreject: 2\n$/);
    expect(stderr).toMatch(/line 2: "approve" is neither[\s\S]*line 3: Nothing has been told to "either#bob"/);
  });

  test.runIf(hasTerminal)("shows an ask's steps, and asks for its event until the payload fits", async () => {
    const { sees, type } = openTerminal(config);
    await sees(/troupe>$/);
    type("ask article Tides\r");
    await sees(/echo: Tides[\s\S]*✓ step check[\s\S]*data \{"words":2[\s\S]*Payload of "signed-off".*:$/);
    type("{slug: 7}\r");
    await sees(/still waiting[\s\S]*Payload of "signed-off".*:$/);
    type("{slug: tides}\r");
    await sees(/✓ step publish[\s\S]*echo: Tides at \/tides[\s\S]*troupe>$/);

    type("ask outer Well?\r");
    await sees(/Event \("approve", "reject"\) and payload:$/);
    type("reject too long\r");
    await sees(/inner: – wait for approve cancelled[\s\S]*reject: "too long"[\s\S]*troupe>$/);

    type("ask either Well?\r");
    await sees(/and payload:$/);
    type(keys.ctrlC);
    await sees(/Cancelled\.\ntroupe>$/);
  });

  test.runIf(hasTerminal)("announces what a tell waits for, and completes the type", async () => {
    const { sees, type } = openTerminal(config);
    await sees(/troupe>$/);
    type("tell twice Go\r");
    await sees(/waits for the event "first"\.\n {2}send twice \S+ first \[PAYLOAD\]\ntroupe>$/);
    type("send twice f\t");
    await sees(/troupe> send twice first$/);
    type("a\r");
    await sees(/send twice \S+ second \[PAYLOAD\][\s\S]*troupe>$/);
    type("watch twice\r");
    await sees(/Payload of "second".*:$/);
    type("b\r");
    await sees(/a\+b[\s\S]*troupe>$/);
  });
});
