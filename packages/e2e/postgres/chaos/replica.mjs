// The program that the chaos run kills and freezes: a troupe on Postgres, whose calls come over IPC.
import { createTroupe, defineFlow, defineTool } from "../../../../dist/index.js";

/** `witness` is the URL of the run's provider. Its path names this process. */
const { store, witness } = JSON.parse(process.argv[2]);

async function post(step) {
  const response = await fetch(`${witness}/step`, { method: "POST", body: JSON.stringify(step) });
  return response.text();
}

const tool = (name, more) =>
  defineTool({
    name,
    input: { shape: { request: "string", after: "string" } },
    run: ({ request, after }, { callId }) => post({ request, name, after, callId }),
    ...more,
  });

const model = (name, tools) => ({ name, backend: "openai", api: "chat", baseUrl: `${witness}/v1`, model: name, tools });

const ensembles = {
  chat: { agent: model("clerk", [tool("search")]) },
  approval: { agent: model("cashier", [tool("pay", { needsApproval: true })]) },
  pipeline: { strategy: "pipeline", stages: [model("draft", [tool("search")]), model("edit", [])] },
  flow: defineFlow({
    agents: [model("writer", [tool("search")])],
    async run(flow) {
      const request = flow.text;
      const step = (name, after) =>
        flow.step(name, ({ callId }) => post({ request, name, after, callId, token: flow.token }));
      const opened = await step("open", "");
      const halves = await Promise.all([step("left", opened), step("right", opened)]);
      const { text } = await flow.ask("writer", `${request} ${halves.join(" ")}`, { fresh: true });
      await flow.sleep(300);
      const events = [await flow.waitForEvent("go")];
      const acknowledged = await step("acknowledge", text);
      // An event that was delivered twice shows here.
      await flow.waitForEvent("go", { timeoutMs: 200 }).then(
        (again) => events.push(again),
        () => {},
      );
      return `${await step("close", acknowledged)} ${events.join(" ")}`;
    },
  }),
  echo: { agent: { backend: "echo" } },
};

process.on("disconnect", () => process.exit(1));
const troupe = await createTroupe({ store, ensembles }, { env: {} });
troupe.on("warning", ({ message }) => process.send({ warning: message }));

/** A stream is read to its end, and answers with its reply. */
async function perform(method, args) {
  if (method !== "stream" && method !== "watch") return troupe[method](...args);
  for await (const event of troupe[method](...args)) if (event.type === "reply") return event.reply;
  throw new Error("The stream ended without a reply");
}

process.on("message", ({ id, method, args }) =>
  perform(method, args).then(
    (value) => process.send({ id, value }),
    ({ code, message, retryable }) => process.send({ id, error: { code, message, retryable } }),
  ),
);
process.send({ ready: true });
