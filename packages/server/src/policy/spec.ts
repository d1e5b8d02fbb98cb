import { budgetSchema, isPlainObject, TroupeError } from "@troupe/core";
import type { NamedEnsembleSpec } from "@troupe/troupe";
import { z } from "zod";
import type { Policy } from "../options.ts";
import { admitOutput } from "./output.ts";

// These schemas are allowlists, so a new backend option is refused to remote callers until it is added here. Values are
// only checked to be plain data. `troupe.start` does the full validation.

const maxMembers = 256;
const [text, number, flag] = [z.string(), z.number(), z.boolean()];
const output = z.record(z.string(), z.unknown());

const allowed = <Shape extends z.ZodRawShape>(shape: Shape) =>
  z
    .strictObject(shape, {
      error: (issue) =>
        issue.code === "unrecognized_keys" ? `a remote caller may not set ${issue.keys.join(", ")}` : undefined,
    })
    .partial();

const member = allowed({
  name: text,
  description: text,
  prompt: text,
  ensemble: text,
  backend: z.enum(
    ["echo", "script", "openai", "anthropic"],
    "a remote caller may use echo, script, openai or anthropic",
  ),
  model: text,
  fallback: z.union([text, z.array(text)], "a remote caller may give only models' names"),
  instructions: text,
  output,
  tools: z.array(
    allowed({ ensemble: text, name: text, description: text, needsApproval: flag }).required({ ensemble: true }),
  ),
  turnTimeoutMs: number,
  api: text,
  temperature: number,
  reasoningEffort: text,
  verbosity: text,
  maxOutputTokens: number,
  allowTruncated: flag,
  maxRetries: number,
  maxSteps: number,
  maxHistoryTokens: number,
  storeResponses: flag,
  delayMs: number,
  replies: z.array(z.union([text, allowed({ error: text, message: text })])),
});

const members = z.array(member).max(maxMembers);

export const remoteSpecSchema = allowed({
  name: text,
  description: text,
  strategy: text,
  history: text,
  requireConversation: flag,
  budget: budgetSchema,
  output,
  agent: member,
  judge: member,
  router: member,
  coordinator: member,
  worker: member,
  agents: members,
  stages: members,
  size: number.max(maxMembers),
  turns: number,
  converge: text,
  reply: text,
  verdicts: z.array(text),
  threshold: z.union([text, number]),
  rounds: number,
  earlyStop: flag,
  default: text,
  maxSubtasks: number.max(maxMembers),
  concurrency: number,
  synthesize: text,
});

/** Checks a remote caller's spec. Rejects any command, module, path, URL, variable or template in the spec. */
export function admitSpec(spec: NamedEnsembleSpec, { trustSchemas }: Policy): NamedEnsembleSpec {
  const { data, error } = remoteSpecSchema.safeParse(spec);
  if (error)
    throw disallowed(error.issues.map(({ path, message }) => `${path.join(".") || "spec"}: ${message}`).join("; "));
  if (/(?<!\$)\$\{/.test(JSON.stringify(spec))) {
    throw disallowed("a remote caller may not read variables (write $${ where the text itself is meant)");
  }
  const { agent, judge, router, coordinator, worker, agents = [], stages = [] } = data;
  for (const holder of [data, agent, judge, router, coordinator, worker, ...agents, ...stages]) {
    if (!isPlainObject(holder?.output)) continue;
    if ("module" in holder.output) throw disallowed("output: a remote caller may not name a module");
    if (!trustSchemas) holder.output = admitOutput(holder.output);
  }
  // `data` has the same keys as `spec` but a wider type, so merging the two keeps the type without a cast.
  return Object.assign({}, spec, data);
}

const advice = "What a remote caller may not do belongs in the server's config.";
const disallowed = (why: string) => new TroupeError("invalid_config", `Invalid spec: ${why}. ${advice}`);
