import { type MemberEvent, type Reply, TroupeError } from "@troupe/core";
import { formatFooter } from "./figures.ts";
import { exactJson, preview } from "./plain-text.ts";
import type { Screen } from "./screen.ts";

/** Shows one request while it runs. */
export interface View {
  show(event: MemberEvent): void;
  /** Called when no more events will come. */
  close(): void;
  /** Prints the part of the reply that has not been shown yet. */
  answer(reply: Reply): void;
}

const brief = (value: unknown) => preview(typeof value === "string" ? value : exactJson(value), 100);

export function describeToolEvent(event: Extract<MemberEvent, { type: "tool_use" | "tool_result" }>): string {
  if (event.type === "tool_use") {
    return `→ ${brief(event.name)}${event.providerExecuted ? " (run by the provider)" : ""} ${brief(event.input ?? {})}`;
  }
  return `← ${event.isError ? "failed: " : ""}${brief(event.output)}`;
}

/** Prints what follows a reply: a warning if it was truncated and, unless `quiet`, its sources and its cost. */
export function showFooter(screen: Screen, reply: Reply, quiet = false): void {
  if (reply.stopReason === "max_tokens") screen.alert("warning: The answer was cut off at the token limit.");
  if (quiet) return;
  const sources = new Map(reply.citations.flatMap(({ url, title }) => (url ? [[url, title] as const] : [])));
  for (const [url, title] of sources) screen.note(`source: ${title ? `${preview(title, 80)} ` : ""}${url}`);
  screen.note(formatFooter(reply));
}

/** Prints the usage and cost of a failed request, if it used any tokens. */
export function showSpentOn(screen: Screen, thrown: unknown): void {
  const work = thrown instanceof TroupeError ? thrown.partial : undefined;
  if (work && work.usage.inputTokens + work.usage.outputTokens > 0) screen.note(formatFooter(work));
}
