import type { CallToolResult, Tool } from "@modelcontextprotocol/server";
import { isPlainObject, parseInput, type Reply, type Status, type Troupe, TroupeError } from "@troupe/core";
import { z } from "zod";
import { describeApproval, limitApprovalWait } from "../compat/approvals.ts";
import { describeEnsemble, statusOfAll } from "../compat/ensembles.ts";
import type { Progress } from "./progress.ts";
import { toolNameOf } from "./tool-name.ts";

interface ToolContext {
  troupe: Troupe<never>;
  signal: AbortSignal;
  progress: Progress;
  approvalWaitMs: number;
}

const ensemble = z.string();
const token = z.string().describe("The token that tell gave.");

const askInput = z.strictObject({
  prompt: z.string().describe("The question or task, with all the context that it needs."),
  conversation: z
    .string()
    .optional()
    .describe("Any name. Calls that give the same one share their memory. Without it, a call starts afresh."),
  agent: z.string().optional().describe("For a switchboard: the agent to ask."),
});
const tellInput = z.strictObject({ ensemble, ...askInput.shape });
const cancelInput = z.strictObject({ ensemble, token });
const pollInput = cancelInput.extend({
  // The wait stays under a minute, because MCP clients commonly time out a call after 60 seconds.
  waitSeconds: z.number().min(0).max(50).optional().describe("How long to wait for the answer. Default 0."),
});

export async function listTools(troupe: Troupe<never>): Promise<Tool[]> {
  const statuses = await statusOfAll(troupe);
  if (statuses.length === 0) return [];
  const named = { ensemble: z.enum(statuses.map(({ name }) => name)).describe("The ensemble's name.") };
  return [
    ...statuses.map(toolOf),
    {
      name: "tell",
      description: "Starts long work on an ensemble and returns a token at once. Get the answer with poll.",
      inputSchema: schemaOf(tellInput.extend(named)),
    },
    {
      name: "poll",
      description: "Says whether the work that tell started is pending, completed or failed, and gives its answer.",
      inputSchema: schemaOf(pollInput.extend(named)),
      annotations: { readOnlyHint: true },
    },
    {
      name: "cancel",
      description: "Stops work that tell started.",
      inputSchema: schemaOf(cancelInput.extend(named)),
      annotations: { idempotentHint: true },
    },
  ];
}

function toolOf(status: Status): Tool {
  const agents = status.accepts?.agentNames;
  const input = agents
    ? askInput.extend({ agent: z.enum(agents).optional().describe("The agent to ask.") })
    : askInput.omit({ agent: true });
  return {
    name: toolNameOf(status.name),
    title: status.name,
    description: describeEnsemble(status),
    inputSchema: schemaOf(input),
  };
}

function schemaOf(input: z.ZodObject): Tool["inputSchema"] {
  const { $schema: _, ...schema } = z.record(z.string(), z.json()).parse({ ...z.toJSONSchema(input) });
  return { ...schema, type: "object" };
}

/** The function that runs a tool, or nothing if there is no such tool. */
export async function findTool(
  troupe: Troupe<never>,
  name: string,
): Promise<((input: unknown, context: ToolContext) => Promise<CallToolResult>) | undefined> {
  if (name === "tell") return tell;
  if (name === "poll") return poll;
  if (name === "cancel") return cancel;
  const found = (await troupe.list()).find((candidate) => toolNameOf(candidate) === name);
  return found === undefined ? undefined : (input, context) => ask(found, input, context);
}

/** Parses a tool's arguments. Null and "" count as absent, because models often send them for optional fields. */
function read<Input>(schema: z.ZodType<Input>, input: unknown): Input {
  const given = Object.entries(input ?? {}).filter(([, value]) => value !== null && value !== "");
  return parseInput(schema, Object.fromEntries(given), "arguments");
}

const conversationOptions = (conversation: string | undefined) =>
  conversation ? { conversation } : { ephemeral: true };

async function ask(name: string, input: unknown, context: ToolContext): Promise<CallToolResult> {
  const { troupe, signal, progress, approvalWaitMs } = context;
  const { prompt, conversation, agent } = read(askInput, input);
  const events = troupe.stream(name, prompt, { ...conversationOptions(conversation), agent, signal });
  for await (const event of limitApprovalWait(events, troupe, approvalWaitMs)) {
    if (event.type === "reply") return answered(event.reply);
    await progress.report(event);
  }
  throw new TroupeError("connection", `The stream from "${name}" ended without a reply.`);
}

function answered({ token, text, parsed, stopReason, usage, cost }: Reply): CallToolResult {
  const notes = stopReason === "max_tokens" ? ["[The token limit cut this answer short.]"] : [];
  return {
    content: [text, ...notes].map((text) => ({ type: "text", text })),
    ...(isPlainObject(parsed) && { structuredContent: parsed }),
    _meta: { "troupe/reply": { token, usage, cost } },
  };
}

async function tell(input: unknown, { troupe }: ToolContext): Promise<CallToolResult> {
  const { ensemble, prompt, conversation, agent } = read(tellInput, input);
  const token = await troupe.tell(ensemble, prompt, { ...conversationOptions(conversation), agent });
  return structured({ ensemble, token });
}

async function poll(input: unknown, { troupe, signal }: ToolContext): Promise<CallToolResult> {
  const { ensemble, token, waitSeconds } = read(pollInput, input);
  // The wait's own result is ignored, because the poll below reports success, failure and timeout alike.
  if (waitSeconds)
    await troupe.wait(ensemble, token, { timeoutMs: Math.ceil(waitSeconds * 1000), signal }).catch(() => {});
  const polled = await troupe.poll(ensemble, token);
  if (polled.status === "completed") {
    const { text, parsed, stopReason } = polled.reply;
    return structured({ token, status: "completed", text, ...(parsed !== undefined && { parsed }), stopReason });
  }
  if (polled.status === "failed") {
    const { code, message } = polled.error;
    return { ...structured({ token, status: "failed", error: { code, message } }), isError: true };
  }
  const approvals = (await troupe.approvals()).filter((approval) => approval.token === token);
  const waiting = approvals.length > 0 && { waitingFor: approvals.map(describeApproval) };
  return structured({ token, status: "pending", ...waiting });
}

async function cancel(input: unknown, { troupe }: ToolContext): Promise<CallToolResult> {
  const { ensemble, token } = read(cancelInput, input);
  return structured({ token, cancelled: await troupe.cancel(ensemble, token) });
}

function structured(value: Record<string, unknown>): CallToolResult {
  return { content: [{ type: "text", text: JSON.stringify(value) }], structuredContent: value };
}
