import type { Turn } from "@troupe/core";
import type { NormalAttachment } from "../../attachment.ts";
import { type Content, cannotTake } from "../content.ts";
import { converse, type Exchange } from "../converse.ts";
import type { Program } from "../program.ts";
import { runProgram } from "../run-program.ts";
import { type ClaudeSession, sessionSchema } from "./lines.ts";
import type { ClaudeOptions } from "./options.ts";
import { ClaudeTranslator } from "./translator.ts";

export function claudeTurn(turn: Turn<ClaudeOptions, ClaudeSession | undefined>, program: Program): Promise<void> {
  return converse(turn, {
    name: "claude",
    sessionSchema,
    schemaRules: "anthropic",
    ask: (exchange) =>
      runProgram(turn, {
        key: exchange.key,
        program,
        args: argumentsFor(turn.options, exchange),
        stdin: messageFor(exchange.content),
        output: exchange.output,
        translator: (report) => new ClaudeTranslator(report, turn.options, exchange.session),
      }),
  });
}

function argumentsFor(options: ClaudeOptions, { session, schema }: Exchange<ClaudeSession>): string[] {
  const flags = {
    "output-format": "stream-json",
    "input-format": "stream-json",
    verbose: true,
    "include-partial-messages": true,
    // With snapshots on, a resumed conversation would keep the system prompt that it began with.
    "system-prompt-snapshot": "off",
    // The mode is always set, so that a more permissive default in the user's settings does not apply unattended.
    "permission-mode": options.permissionMode ?? (options.dangerouslySkipPermissions ? undefined : "dontAsk"),
    "dangerously-skip-permissions": options.dangerouslySkipPermissions,
    allowedTools: options.allowedTools?.join(",") || undefined,
    disallowedTools: options.disallowedTools?.join(",") || undefined,
    model: options.model,
    "system-prompt": options.instructions,
    "append-system-prompt": options.appendInstructions,
    effort: options.reasoningEffort ?? options.effort,
    "max-turns": options.maxSteps,
    "max-budget-usd": options.maxBudgetUsd,
    "json-schema": schema && JSON.stringify(schema),
    agent: options.claudeAgent,
    brief: options.brief,
    debug: options.debug,
    resume: session?.sessionId,
  };
  const given = Object.entries(flags).flatMap(([name, value]) => {
    if (value === undefined || value === false) return [];
    if (value === true) return [`--${name}`];
    // `--flag=value` keeps a value that starts with a dash, or the optional value of --debug, from being misread.
    return String(value).startsWith("-") || name === "debug" ? [`--${name}=${value}`] : [`--${name}`, String(value)];
  });
  return ["-p", ...given, ...(options.args ?? [])];
}

function messageFor({ text, attachments }: Content): string {
  const content = [...attachments.map(blockFor), ...(/\S/.test(text) ? [{ type: "text", text }] : [])];
  // Without client_composed, the CLI sends the file for each @path in the text, and runs a leading /command.
  return `${JSON.stringify({ type: "user", client_composed: true, message: { role: "user", content } })}\n`;
}

function blockFor(attachment: NormalAttachment): object {
  const type = attachment.type === "image" ? "image" : "document";
  if ("url" in attachment) return { type, source: { type: "url", url: attachment.url } };
  if (type === "document" && attachment.mediaType !== "application/pdf") {
    throw cannotTake("claude", attachment, "images, PDFs and text files");
  }
  return { type, source: { type: "base64", media_type: attachment.mediaType, data: attachment.data } };
}
