import { type Backend, defineBackend, durationSchema, errorCodes, sleep, TroupeError, type Turn } from "@troupe/core";
import { z } from "zod";
import { nothingSpent } from "./spending.ts";
import { delegatesOf, toolsSchema } from "./tools/entries.ts";
import type { ToolHub } from "./tools/hub.ts";

const failureSchema = z.strictObject({ error: z.enum(errorCodes), message: z.string().optional() });
const callSchema = z.strictObject({ tool: z.string(), input: z.json().optional() });

type Call = z.infer<typeof callSchema>;
type Ending = string | z.infer<typeof failureSchema>;

const isCall = (reply: Call | Ending | undefined): reply is Call => typeof reply === "object" && "tool" in reply;

const scriptOptionsSchema = z.object({
  instructions: z
    .string()
    .optional()
    .describe("Allowed so that a script can stand in for a model. It does not read them."),
  tools: toolsSchema.optional(),
  replies: z
    .array(z.union([z.string(), failureSchema, callSchema]))
    .min(1)
    .refine((replies) => !isCall(replies.at(-1)), "a turn goes on after a tool call, so add a reply after the last one")
    .describe("Given in order, and from the top again after the last. An agent that forgets also starts from the top."),
  delayMs: durationSchema.optional().describe("How long each reply takes. Its words are spread over that time."),
});

export type ScriptOptions = z.input<typeof scriptOptionsSchema>;

type Options = z.infer<typeof scriptOptionsSchema>;

export function scriptBackend(tools: ToolHub): Backend<Options, number> {
  return defineBackend<Options, number>({
    name: "script",
    options: scriptOptionsSchema,
    knowsPrice: () => true,
    unavailable: (options) => tools.unavailable(options.tools),
    delegatesTo: (options) => delegatesOf(options.tools),
    release: (options) => tools.release(options.tools),

    async run(turn) {
      const { replies } = turn.options;
      const position = turn.session ?? 0;
      const calls: Call[] = [];
      // The last reply is never a call, so a turn ends before the script starts over.
      for (const reply of replies.slice(position % replies.length)) {
        if (isCall(reply)) {
          calls.push(reply);
          continue;
        }
        turn.checkpoint(position + calls.length + 1);
        if (calls.length === 0) return answer(turn, reply);
        const result = await callTools(turn, tools, calls);
        return answer(turn, typeof reply === "string" ? reply.split("{{result}}").join(result) : reply);
      }
    },
  });
}

/** Runs each scripted call as its own step, as a model would. Returns the text of the last result. */
async function callTools(turn: Turn<Options, number>, tools: ToolHub, calls: Call[]): Promise<string> {
  const toolbox = await tools.open(turn.options.tools, turn);
  let text = "";
  for (const [index, { tool: name, input = {} }] of calls.entries()) {
    const step = index + 1;
    // The call is recorded, so that a stored approval cannot apply to a different call after the script is edited.
    const call = await turn.record(`script.${step}`, async () => ({
      id: `call_${step}`,
      name,
      arguments: JSON.stringify(input),
    }));
    const [result] = await toolbox.run([call], step);
    text = result?.text ?? "";
    turn.nextStep();
  }
  return text;
}

async function answer(turn: Turn<Options, number>, reply: Ending): Promise<void> {
  const { delayMs } = turn.options;
  const pieces = typeof reply !== "string" ? [""] : delayMs ? reply.split(/(?<=\s)(?=\S)/) : [reply];
  for (const text of pieces) {
    if (delayMs) await sleep(turn.clock, delayMs / pieces.length, turn.signal);
    if (text) turn.emit({ type: "text", text, final: true });
  }
  if (typeof reply !== "string")
    throw new TroupeError(reply.error, reply.message ?? `The script fails here with ${reply.error}.`);
  turn.emit({ type: "usage", ...nothingSpent });
  turn.emit({ type: "result", text: reply });
}
