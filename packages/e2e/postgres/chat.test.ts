import { spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import * as v6 from "ai";
import * as v7 from "ai-v7";
import { defineTool } from "troupe";
import { chatHandler } from "troupe/ai-sdk";
import { describe, expect, onTestFinished, test } from "vitest";
import { listen, provider } from "../../backends/test/provider/server.ts";
import { chunk, sse } from "../../backends/test/provider/streams.ts";
import { eventually, replica } from "./replicas.ts";
import { sharedPostgres } from "./servers.ts";

const postgres = sharedPostgres();

const configOf = async (agent) => ({ store: await postgres().createDatabase(), ensembles: { a: { agent } } });

async function mounted(config) {
  const troupe = await replica(config);
  return { troupe, api: (await listen(chatHandler(troupe, "a").node)).url };
}

async function spawned(config) {
  const script = fileURLToPath(new URL("chat-replica.mjs", import.meta.url));
  const child = spawn(process.execPath, [script, JSON.stringify(config)], {
    env: {},
    stdio: ["ignore", "pipe", "inherit"],
  });
  const kill = () => void child.kill("SIGKILL");
  onTestFinished(kill);
  return { kill, api: `http://127.0.0.1:${Number(await once(child.stdout, "data"))}` };
}

/** A model's answer that writes `start`, and `rest` once it is released. */
function slow(start, rest = "") {
  let release = () => {};
  const released = new Promise((resolve) => (release = resolve));
  const step = async (response) => {
    response.write(sse([chunk({ role: "assistant", content: start })]));
    await released;
    response.end(sse([chunk({ content: rest }), chunk({}, "stop"), "[DONE]"]));
  };
  return Object.assign(step, { release });
}

const said = (text) => ({ id: text, role: "user", parts: [{ type: "text", text }] });
const shown = ({ messages }) =>
  messages.map(({ parts }) => parts.filter(({ type }) => type !== "step-start").map((part) => part.text ?? part.state));

describe.each([
  ["6", v6],
  ["7", v7],
])("with the client of AI SDK %s", (_, ai) => {
  /** The class behind `useChat`. Its calls go to each of `replicas` in turn, as through a balancer. */
  function open(replicas, messages = []) {
    const state = {
      status: "ready",
      messages: structuredClone(messages),
      pushMessage: (message) => (state.messages = [...state.messages, structuredClone(message)]),
      popMessage: () => (state.messages = state.messages.slice(0, -1)),
      replaceMessage: (index, message) => (state.messages = state.messages.with(index, structuredClone(message))),
      snapshot: (value) => structuredClone(value),
    };
    let calls = 0;
    const transport = new ai.DefaultChatTransport({
      fetch: (path, init) => fetch(replicas[calls++ % replicas.length].api + path, init),
    });
    const sendAutomaticallyWhen = ai.lastAssistantMessageIsCompleteWithApprovalResponses;
    return new (class extends ai.AbstractChat {})({ id: "c", state, transport, sendAutomaticallyWhen });
  }

  test("a chat is sent, resumed, approved, regenerated and stopped on different replicas", async () => {
    let payments = 0;
    const pay = defineTool({ name: "pay", input: { type: "object" }, needsApproval: true, run: () => ++payments });
    const first = slow("Hello", " there.");
    const model = await provider(first, { calls: [{ name: "pay" }] }, "Paid.", "Again.", slow("Forever"));
    const config = await configOf(model.member("chat", { tools: [pay] }));
    const [a, b] = [await mounted(config), await mounted(config)];
    const chat = open([a, b]);
    const sending = chat.sendMessage({ text: "1" });
    await eventually(() => shown(chat)).toEqual([["1"], ["Hello"]]);
    const reloaded = open([b], chat.messages);
    const resuming = reloaded.resumeStream();
    await eventually(() => reloaded.status).toBe("streaming");
    first.release();
    await Promise.all([sending, resuming]);
    for (const page of [chat, reloaded]) expect(shown(page)).toEqual([["1"], ["Hello there."]]);

    await chat.sendMessage({ text: "2" });
    await chat.addToolApprovalResponse({ id: chat.lastMessage.parts.at(-1).approval.id, approved: true });
    await eventually(() => [chat.status, shown(chat).at(-1)]).toEqual(["ready", ["output-available", "Paid."]]);
    await chat.regenerate();
    expect([shown(chat).at(-1), payments]).toEqual([["Again."], 1]);
    expect(model.bodies.at(-1).messages.map(({ content }) => content)).toEqual(["1", "Hello there.", "2"]);

    const stopped = chat.sendMessage({ text: "3" });
    await eventually(() => shown(chat).at(-1)).toEqual(["Forever"]);
    await fetch(`${b.api}/c/stream`, { method: "DELETE" });
    await stopped;
    expect([chat.status, chat.error]).toEqual(["ready", undefined]);
  });

  test.each([
    ["begins the same way", "Half", ["Half and whole."]],
    ["differs", "Other", ["Half", "Other and whole."]],
  ])(
    "a page on another replica gets one answer when the owner is killed, and the retry %s",
    async (_, start, parts) => {
      const again = slow(start, " and whole.");
      const config = await configOf((await provider(slow("Half"), again)).member("chat"));
      const [owner, other] = [await spawned(config), await mounted(config)];
      const sender = open([owner, other]);
      const sending = sender.sendMessage({ text: "1" });
      await eventually(() => shown(sender)).toEqual([["1"], ["Half"]]);
      const watcher = open([other], [said("1")]);
      const watching = watcher.resumeStream();
      await eventually(() => shown(watcher)).toEqual([["1"], ["Half"]]);

      owner.kill();
      await sending;
      expect(sender.status).toBe("error");
      const resuming = sender.resumeStream();
      await eventually(() => shown(sender)).toEqual([["1"], [start]]);
      await eventually(() => sender.status).toBe("streaming");
      again.release();
      await Promise.all([watching, resuming]);
      expect(shown(sender)).toEqual([["1"], [`${start} and whole.`]]);
      expect(shown(watcher)).toEqual([["1"], parts]);
      const kept = watcher.lastMessage.parts.filter((part) => part.text && !part.providerMetadata?.troupe?.discarded);
      expect(kept).toHaveLength(1);
    },
  );
});

test("of two messages that reach different replicas at once, the later replaces the earlier, and can be stopped", async () => {
  const config = await configOf((await provider(slow("Forever"))).member("chat"));
  const replicas = [await mounted(config), await mounted(config)];
  const { troupe } = replicas[0];
  const open = async () => (await troupe.requests("a")).items.filter(({ status }) => status === "pending");
  for (const [id, texts] of [
    ["same", ["1", "1"]],
    ["different", ["1", "2"]],
    ["longer", ["1", "2", "3", "4"]],
  ]) {
    const send = (text, at) =>
      fetch(replicas[at % 2].api, { method: "POST", body: JSON.stringify({ id, messages: [said(text)] }) });
    const responses = await Promise.all(texts.map(send));
    expect(await open()).toHaveLength(1);
    await fetch(`${replicas[1].api}/${id}/stream`, { method: "DELETE" });
    for (const response of responses) expect(await response.text()).toContain('"abort"');
    expect(await open()).toEqual([]);
  }
});
