import { type Citation, TroupeError, type Turn } from "@troupe/core";
import { normalizeAttachment } from "../attachment.ts";
import { compileOutput, invalidOutput, maxRepairs } from "../output/index.ts";
import type { Toolbox, ToolResult } from "../tools/index.ts";
import type { Answer } from "./answer.ts";
import type { StreamedQuestion } from "./call-stream.ts";
import type { ModelOptions } from "./options.ts";
import { Steps, type StepsContext } from "./steps.ts";
import { findTextCalls, type TextCalls } from "./text-calls/find.ts";
import { textCallError, textCallPrompt } from "./text-calls/prompts.ts";
import { expectsPrefilled, mayBePrefilled } from "./thinking/prefilling-models.ts";
import { tagsFor } from "./thinking/requested-tags.ts";
import { type AssistantEntry, type Call, interrupted, type Result, type Transcript } from "./transcript.ts";

export type ModelTurn = Turn<ModelOptions, Transcript>;

const defaultMaxSteps = 20;

/** The one model loop: ask, run the tools that the model calls, and ask again until it answers. */
export async function runLoop(
  context: StepsContext & { turn: ModelTurn },
  toolbox: Toolbox,
  opening: Transcript,
): Promise<void> {
  const { turn } = context;
  const { maxSteps = defaultMaxSteps, allowTruncated = false } = turn.options;
  const output = turn.output && compileOutput(turn.output);
  if (output?.warning) turn.emit({ type: "warning", message: output.warning });
  const steps = new Steps(context);
  const citations: Citation[] = [];
  let transcript = opening;
  const tags = tagsFor(turn.options.instructions ?? "", opening, expectsPrefilled(context));
  let repairs = 0;
  /** What the model wrote of this message before the provider paused it. */
  let paused = "";

  for (let step = 1; ; step++) {
    if (step > 1) turn.nextStep();
    const question: StreamedQuestion = {
      transcript,
      toolbox,
      output,
      tags,
      expectsPrefilled: expectsPrefilled(context),
      mayBePrefilled: mayBePrefilled(context),
    };
    const asked = await steps.ask(question);
    const { ending, formatted, model, responseId } = asked.answer;
    assertUsable(asked.answer, allowTruncated);
    const inText = await textCallsIn(asked.answer, question, `${turn.id} ${step}`);
    if (inText) turn.emit({ type: "discard" });
    const entry = inText?.calls ? withCalls(asked.answer.entry, inText.calls) : asked.answer.entry;
    // It stays in memory, and a spread would leave it with room to grow.
    transcript = asked.transcript.concat(entry);
    if (inText && !inText.calls) {
      if (repairs++ === maxRepairs) throw textCallError(inText.tool);
      transcript = withFollowUp(transcript, textCallPrompt(inText.tool));
      paused = "";
      continue;
    }
    const before = paused && entry.text ? `${paused}\n\n` : paused;
    const text = before + entry.text;
    citations.push(
      ...asked.answer.citations.map((citation) => placed(citation, entry.calls ? undefined : before.length)),
    );
    paused = ending === "pause" && !entry.calls ? text : "";

    if (entry.calls || ending === "pause") {
      if (step - repairs >= maxSteps) {
        throw new TroupeError(
          "max_steps",
          `The model was not done after ${maxSteps} steps. Raise maxSteps if it needs more.`,
        );
      }
      if (entry.calls) transcript = await runTools(turn, toolbox, entry.calls, transcript, step);
      continue;
    }

    const parsed = await output?.parse(text, formatted ? "wire" : "written");
    if (output && parsed && !parsed.ok && ending === "end") {
      if (repairs++ === maxRepairs) throw invalidOutput(parsed.problem);
      turn.emit({ type: "discard" });
      transcript = withFollowUp(transcript, output.repairPrompt(parsed.problem));
      continue;
    }
    turn.checkpoint(transcript);
    const stopReason = ending === "max_tokens" ? ending : "end";
    const answer = parsed?.ok ? { text: parsed.text, parsed: parsed.value } : { text };
    return turn.emit({ type: "result", ...answer, stopReason, citations, model, responseId });
  }
}

/** The tool calls that an answer has as text in place of real ones. */
async function textCallsIn(
  { ending, entry, formatted }: Answer,
  { toolbox, output }: StreamedQuestion,
  seed: string,
): Promise<TextCalls | undefined> {
  const found = ending === "end" && !entry.calls ? findTextCalls(entry.text, toolbox.specs, seed) : undefined;
  if (!found || !(await output?.parse(entry.text, formatted ? "wire" : "written"))?.ok) return found;
  // Bare JSON that fits the output schema is the answer. Inside call syntax, it could be meant as either.
  return found.isMarked ? { ...found, calls: undefined } : undefined;
}

/** The provider's own form of the message and its stored copy hold the calls as text, so both are left out. */
function withCalls({ native: _native, stored: _stored, ...entry }: AssistantEntry, calls: Call[]): AssistantEntry {
  return { ...entry, text: "", calls };
}

function withFollowUp(transcript: Transcript, text: string): Transcript {
  return [...transcript, { role: "user", parts: [{ type: "text", text }], followUp: true }];
}

function assertUsable({ ending, refusal }: Answer, allowTruncated: boolean): void {
  if (ending === "refusal") {
    const cause = refusal ? `The model refused: ${refusal}` : "The model or the provider's content filter refused.";
    throw new TroupeError("refused", `${cause} Reword the prompt, or ask another model.`);
  }
  if (ending === "max_tokens" && !allowTruncated) {
    const advice = "Raise maxOutputTokens, or set allowTruncated to accept what was written.";
    throw new TroupeError("truncated", `The token limit cut the answer short. ${advice}`);
  }
}

/** The session is saved before the tools run and as each ends, since a tool's effects outlast a cancelled turn. */
async function runTools(
  turn: ModelTurn,
  toolbox: Toolbox,
  calls: Call[],
  asked: Transcript,
  step: number,
): Promise<Transcript> {
  turn.checkpoint(asked);
  const results = new Map<string, Result>();
  let answered = asked;
  await toolbox.run(calls, step, (result) => {
    results.set(result.id, resultOf(result));
    answered = [...asked, { role: "tool", results: calls.map(({ id }) => results.get(id) ?? interrupted) }];
    turn.checkpoint(answered);
  });
  return answered;
}

function resultOf({ text, images, isError }: ToolResult): Result {
  try {
    return { text, ...(images.length > 0 && { images: images.map(normalizeAttachment) }), ...(isError && { isError }) };
  } catch (thrown) {
    const { message } = TroupeError.from(thrown, "invalid_input", "An image cannot be read");
    return { text: `${text}\n\n${message}`, isError: true };
  }
}

/** Moves a citation's place to where its text is in the reply. Text of a step that called tools has no place there. */
function placed({ start, end, ...source }: Citation, offset: number | undefined): Citation {
  if (offset === undefined || start === undefined || end === undefined) return source;
  return { ...source, start: start + offset, end: end + offset };
}
