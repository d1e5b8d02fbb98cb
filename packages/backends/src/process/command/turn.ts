import { attachmentsOf, free, type Message, noUsage, type Prompt, type Turn, textOf } from "@troupe/core";
import { normalizeAttachment } from "../../attachment.ts";
import { cannotTake, contentOf } from "../content.ts";
import type { Program } from "../program.ts";
import { runProgram } from "../run-program.ts";
import type { CommandOptions } from "./options.ts";
import { CommandTranslator } from "./translator.ts";

/** The earlier turns of a command, which Troupe keeps because the program itself remembers nothing. */
export interface CommandSession {
  /** The token of the request that the latest turn belongs to. */
  token: string;
  messages: Message[];
}

type CommandTurn = Turn<CommandOptions, CommandSession | undefined>;

export async function commandTurn(turn: CommandTurn, program: Program): Promise<void> {
  const { options, prompt, session, token } = turn;
  // By default a command is sent its earlier turns of the same request only. A filter such as `tr` must see each
  // request alone, but a strategy that returns to a member does not repeat what it said before.
  const { args = [], maxHistoryTurns = 100, price, stdin: form = "request" } = options;
  const remembers = session && form !== "prompt" && (form !== "request" || session.token === token);
  const earlier = [...(remembers ? session.messages : []), ...turn.messages];
  const stdin = (form === "json" ? asJson : asText)(options.instructions, earlier, prompt);

  const { text, response } = await runProgram(turn, {
    key: "run",
    program,
    args,
    stdin,
    translator(report) {
      // The cost is unknown without a usage event, unless every rate in the price is zero.
      if (price && Object.values(price).every((rate) => !Number(rate))) report.total = { usage: noUsage, cost: free };
      return new CommandTranslator(report, options, stdin);
    },
  });

  if (form !== "prompt") {
    const history: Message[] = [...earlier, { role: "user", content: prompt }, { role: "assistant", content: text }];
    const firstKept = history.length - 2 * maxHistoryTurns;
    const kept = history.filter(({ role }, index) => role === "system" || index >= firstKept);
    if (kept.length < history.length) {
      turn.emit({ type: "warning", message: `${program.name} forgets its oldest turn: maxHistoryTurns is reached.` });
    }
    turn.checkpoint({ token, messages: kept });
  }
  turn.emit({ type: "result", text, ...response });
}

function asText(instructions: string | undefined, earlier: Message[], prompt: Prompt): string {
  const { text, attachments } = contentOf(earlier, prompt);
  if (attachments[0]) throw cannotTake("command", attachments[0], "text files, and the rest only with stdin: json");
  return instructions ? `${instructions}\n\n${text}` : text;
}

function asJson(instructions: string | undefined, earlier: Message[], prompt: Prompt): string {
  const written = (content: Prompt) => ({
    text: textOf(content),
    attachments: attachmentsOf(content).map(normalizeAttachment),
  });
  const messages = earlier.map(({ role, content }) => ({ role, ...written(content) }));
  return `${JSON.stringify({ instructions, messages, ...written(prompt) })}\n`;
}
