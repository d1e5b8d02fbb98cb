import { TroupeError, type Turn } from "@troupe/core";
import type { z } from "zod";
import { compileOutput, invalidOutput, type JsonSchema, maxRepairs, type Output } from "../output/index.ts";
import { type Content, contentOf } from "./content.ts";
import type { RunResult } from "./run-program.ts";

/** One prompt to a CLI that remembers its conversations. */
export interface Exchange<Session> {
  /** Unique in the turn. */
  key: string;
  content: Content;
  session: Session | undefined;
  output: Output | undefined;
  /** For the CLI's own schema flag. */
  schema: JsonSchema | undefined;
}

export interface Cli<Session> {
  name: string;
  sessionSchema: z.ZodType<Session>;
  /** Whose strict mode its schema flag can be trusted to take. */
  schemaRules: "openai" | "anthropic";
  ask(exchange: Exchange<Session>): Promise<RunResult<Session | undefined>>;
}

/** A turn: one run of the CLI, and one more for each answer that does not fit the output schema. */
export async function converse<Session>(turn: Turn<unknown, Session | undefined>, cli: Cli<Session>): Promise<void> {
  const known = cli.sessionSchema.optional().safeParse(turn.session ?? undefined);
  if (!known.success) throw lostConversation(cli.name, "that another backend began");
  let session = known.data;
  let content = contentOf(turn.messages, turn.prompt);

  const output = turn.output && compileOutput(turn.output);
  const wire = output?.wire(cli.schemaRules);
  const schema = wire?.strict ? wire.schema : undefined;
  if (output && !schema) content = { ...content, text: `${content.text}\n\n${output.instructions}` };
  if (output?.warning) turn.emit({ type: "warning", message: output.warning });

  for (let repairs = 0; ; repairs++) {
    const { text, saved, response } = await cli.ask({ key: `run${repairs + 1}`, content, session, output, schema });
    if (!output) return turn.emit({ type: "result", text, ...response });
    // Codex checks nothing, and claude may succeed without the output that it was asked for.
    const parsed = await output.parse(text, schema ? "wire" : "written");
    if (parsed.ok) return turn.emit({ type: "result", text: parsed.text, parsed: parsed.value, ...response });
    if (repairs === maxRepairs) throw invalidOutput(parsed.problem);
    turn.emit({ type: "discard" });
    turn.nextStep();
    session = saved?.session ?? session;
    content = { text: output.repairPrompt(parsed.problem), attachments: [] };
  }
}

export function lostConversation(cli: string, which: string): TroupeError {
  const advice = "Reset the conversation to begin a new one.";
  return new TroupeError("not_found", `${cli} does not know the conversation ${which}, so it cannot go on. ${advice}`);
}
