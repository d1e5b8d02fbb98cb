// The rows of the tables. `file` is under contenders/, and `entries` are what a first agent on OpenAI has to import.
const local = ["instant", "pipeline"];
const remote = ["paced", "burst"];
const peer = { isPeer: true, works: [...local, ...remote, "import", "first", "size"] };

export const contenders = [
  { ...peer, isPeer: false, id: "troupe", label: "Troupe", file: "troupe", entries: ["troupe"] },
  {
    id: "troupe-own-backend",
    label: "Troupe, a custom backend",
    file: "troupe",
    works: local,
    variant: { hasOwnCode: true },
  },
  {
    id: "troupe-ephemeral",
    label: "Troupe, `ephemeral: true`",
    file: "troupe",
    works: local,
    variant: { options: { ephemeral: true } },
  },
  { id: "troupe-tool", label: "Troupe, with a tool", file: "troupe", works: remote, variant: { hasOwnCode: true } },
  { id: "troupe-cli", label: "`troupe ask echo hi`", works: ["cli"], flags: [] },
  {
    id: "troupe-cli-config",
    label: "the same with `config/troupe.yaml`",
    works: ["cli"],
    flags: ["--config", `${import.meta.dirname}/../../../config/troupe.yaml`],
  },
  { ...peer, id: "openai-agents", label: "OpenAI Agents", file: "openai-agents", entries: ["@openai/agents"] },
  { ...peer, id: "ai-sdk", label: "AI SDK", file: "ai-sdk", entries: ["ai", "@ai-sdk/openai"] },
  {
    ...peer,
    id: "langgraph",
    label: "LangGraph",
    file: "langgraph",
    entries: ["@langchain/langgraph", "@langchain/openai"],
  },
  { ...peer, id: "mastra", label: "Mastra", file: "mastra", entries: ["@mastra/core/agent"] },
  {
    id: "bare-client",
    label: "bare client: `undici.request` + eventsource-parser",
    file: "bare-client",
    works: [...remote, "import", "first"],
    entries: ["undici", "eventsource-parser"],
  },
];
