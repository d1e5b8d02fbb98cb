import { type HistoryEntry, type Page, type Prompt, TroupeError } from "@troupe/core";
import { readHistory } from "@troupe/troupe";
import { type Address, formatAddress, splitConversation } from "../address.ts";
import { type HostOptions, remoteOf, withServer } from "../host.ts";
import type { Context } from "../lifetime.ts";
import { formatFooter } from "../output/figures.ts";
import { exactJson, preview } from "../output/plain-text.ts";
import { loadStoredConfig } from "../project.ts";

interface HistoryOptions extends HostOptions {
  store?: string;
  conversation?: string;
  json?: boolean;
}

type ReadPage = (name: string, options: { conversation?: string; after?: string }) => Promise<Page<HistoryEntry>>;

export async function history(typedName: string, options: HistoryOptions, context: Context): Promise<void> {
  const show = (read: ReadPage) => showHistory(read, typedName, options, context);
  const remote = await remoteOf(options, context);
  if (remote) return withServer(remote, context, (troupe) => show(troupe.history.bind(troupe)));
  const config = await loadStoredConfig(options, context);
  return show((name, page) => readHistory(config, name, page));
}

async function showHistory(read: ReadPage, typedName: string, options: HistoryOptions, context: Context) {
  const { screen, signal } = context;
  let address: Address = { name: typedName, conversation: options.conversation };
  const pageAfter = (after?: string) => read(address.name, { conversation: address.conversation, after });
  // A stopped ensemble has history but is not listed. So try the whole text as a name, then as NAME#CONVERSATION.
  let page = await pageAfter().catch((thrown) => {
    const split = splitConversation(typedName);
    if (!(thrown instanceof TroupeError && thrown.code === "not_found" && split)) throw thrown;
    address = { ...split, conversation: options.conversation ?? split.conversation };
    return pageAfter();
  });
  if (page.items.length === 0)
    screen.note(`${formatAddress({ ...address, conversation: address.conversation ?? "default" })} has no history.`);
  while (true) {
    for (const entry of page.items) screen.print(options.json ? exactJson(entry) : `${describe(entry)}\n\n`);
    if (page.next === undefined) return;
    await screen.drained(signal);
    page = await pageAfter(page.next);
  }
}

function describe(entry: HistoryEntry): string {
  const work = entry.status === "completed" ? entry.reply : entry.error.partial;
  const heading = [new Date(entry.acceptedAt).toISOString(), entry.token, ...(work ? [formatFooter(work)] : [])];
  const calls = entry.turns.flatMap(({ agent, toolCalls }) =>
    toolCalls.map(({ name, input, output, isError }) => {
      const result = output === undefined ? "" : ` ← ${isError ? "failed: " : ""}${preview(exactJson(output), 100)}`;
      return `${agent} → ${name} ${preview(exactJson(input ?? {}), 100)}${result}`;
    }),
  );
  const end = entry.status === "completed" ? entry.reply.text : `failed (${entry.error.code}): ${entry.error.message}`;
  return [heading.join(" · "), quote(entry.prompt), ...calls, end.trimEnd()].join("\n");
}

function quote(prompt: Prompt): string {
  const parts = typeof prompt === "string" ? [{ type: "text" as const, text: prompt }] : prompt;
  const lines = parts.map((part) =>
    part.type === "text" ? part.text.trimEnd() : `[${[part.type, part.filename].filter(Boolean).join(" ")}]`,
  );
  return lines.join("\n").replace(/^/gm, "> ");
}
