import {
  defineStrategy,
  type ErrorCode,
  listNames,
  type Member,
  ops,
  type StrategyRequest,
  withAttachments,
} from "@troupe/core";
import { z } from "zod";
import { withoutThought } from "./thought.ts";
import { paragraphs, phrasePattern } from "./wording.ts";

export type SwitchboardDetails = { agent: string };

interface Plan {
  agents: Member[];
  names: string[];
  router: string | undefined;
  fallback: string | undefined;
}

export const switchboard = defineStrategy({
  name: "switchboard",
  roles: { agents: "many", router: "optional" },
  memberKeys: z.object({
    description: z.string().optional().describe("What the agent is for. A router, or the other agents, read it."),
  }),
  options: z.object({
    default: z
      .string()
      .normalize()
      .optional()
      .describe("Who answers when neither the caller nor the router names an agent."),
  }),
  history: "keep",

  plan({ members: { agents, router }, options }, problem): Plan {
    const names = agents.map(({ name }) => name);
    if (names.length === 0) problem(["agents"], "a switchboard needs at least one agent");
    else if (options.default !== undefined && !names.includes(options.default))
      problem(["default"], `expected one of its agents: ${listNames(names)}`);
    const fallback = options.default ?? (names.length === 1 ? names[0] : undefined);
    return { agents, names, router: router?.name, fallback };
  },
  accepts: ({ names }) => ({ output: true, agent: true, agentNames: names }),
  needsAgent: ({ router, fallback }) => router === undefined && fallback === undefined,
  canResume: () => true,
  answeredBy: ({ names }) => names,
  verdicts: () => [],
  layout: { columns: [{ roles: ["router"] }, { roles: ["agents"] }] },

  onRequest({ plan, request }) {
    if (request.agent === undefined && plan.router !== undefined) {
      const prompt = withAttachments(routingPrompt(plan.agents, request.text), request.prompt);
      return { ops: [ops.dispatch(plan.router, prompt)] };
    }
    const agent = request.agent ?? plan.fallback;
    if (agent !== undefined && plan.names.includes(agent)) return routeTo(agent, request);
    const choices = `Its agents are: ${listNames(plan.names)}.`;
    if (agent !== undefined) return failure("not_found", `This switchboard has no agent "${agent}". ${choices}`);
    return failure("invalid_input", `Name an agent: this switchboard has no default or router. ${choices}`);
  },

  onResponse({ plan, request, agent, response }) {
    if (agent !== plan.router) return { ops: [ops.reply(response, { details: { agent } })] };
    const chosen = readChoice(response.text, plan.names) ?? plan.fallback;
    if (chosen !== undefined) return routeTo(chosen, request);
    const message = `The router did not pick one of ${listNames(plan.names)}, and there is no default. It said: ${response.text.slice(0, 200)}`;
    return failure("invalid_output", message);
  },

  // One agent that is down does not halt the conversation, because the other agents can still answer.
  onDown: () => ({}),
});

const routeTo = (agent: string, { prompt }: StrategyRequest) => ({
  ops: [ops.dispatch(agent, prompt, { answer: true })],
});
const failure = (code: ErrorCode, message: string) => ({ ops: [ops.replyError({ code, message })] });

function routingPrompt(agents: Member[], question: string): string {
  const choices = agents.map(({ name, keys }) => (keys.description ? `- ${name}: ${keys.description}` : `- ${name}`));
  return paragraphs(
    "Pick who should handle the request below.",
    choices.join("\n"),
    `The request: ${question}`,
    "Answer with the name alone.",
  );
}

/**
 * Reads which agent the router picked. A first or last line with a name alone is preferred, because the router's
 * reasons often mention agents that it did not pick.
 */
function readChoice(text: string, names: string[]): string | undefined {
  const said = withoutThought(text, "text").trim();
  const lines = said.split("\n");
  const ends = [lines.at(-1) ?? "", lines[0] ?? ""];
  const beforeReasons = ends.map((line) => line.slice(0, 600).split(/ [-–—] |[—(]|\. | because /, 1)[0] ?? "");
  // Longer names are matched first and removed from the text, so that "billing-eu" does not also match "billing".
  const longestFirst = names.toSorted((a, b) => b.length - a.length);
  const [terse, wordy] = [beforeReasons, [...ends, said]].map((passages) =>
    passages.flatMap((passage) => onlyNameIn(passage, longestFirst) ?? []),
  );
  return (terse?.find(({ rest }) => /^(?:[^:]{0,30}:)?[^\p{L}\p{N}?]*$/u.test(rest)) ?? wordy?.[0])?.name;
}

function onlyNameIn(passage: string, names: string[]): { name: string; rest: string } | undefined {
  let rest = passage;
  const [name, another] = names.filter((name) => {
    const before = rest;
    rest = rest.split(phrasePattern(name)).join(" ");
    return rest !== before;
  });
  return name === undefined || another !== undefined ? undefined : { name, rest };
}
