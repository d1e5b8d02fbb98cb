import { addCost, type Cost, free } from "@troupe/core";
import { counted, formatCost, formatDuration, grouped } from "../output/figures.ts";
import type { Screen } from "../output/screen.ts";
import { type Row, shouldRetry, verdictOf } from "./row.ts";

const barWidth = 20;
const logEveryMs = 10_000;

/** Counts a batch's finished lines and their cost, and formats the progress bar and the final summary. */
export class Progress {
  done = 0;
  failed = 0;
  readonly #total: number | undefined;
  /** Roughly how many rows an earlier run left. The estimate of the remaining time leaves those lines out. */
  readonly #earlierCount: number;
  readonly #startedAt = Date.now();
  #reused = 0;
  #retryable = 0;
  #unreadable = 0;
  #cutOff = 0;
  #withoutAgreement = 0;
  #cost: Cost | null = free;

  constructor(total: number | undefined, earlierCount: number) {
    this.#total = total;
    this.#earlierCount = earlierCount;
  }

  add(row: Row, { isReused }: { isReused: boolean }): void {
    this.done++;
    if (row.status === "failed") this.failed++;
    if (shouldRetry(row)) this.#retryable++;
    if (row.attempt === 0) this.#unreadable++;
    if (row.stopReason === "max_tokens") this.#cutOff++;
    if (verdictOf(row) === null) this.#withoutAgreement++;
    if (isReused) this.#reused++;
    else if (row.cost !== undefined) this.#cost = addCost(this.#cost, row.cost);
  }

  /** Shows a progress bar at a terminal, or else logs a line every 10 s. Returns a function that stops doing so. */
  show(screen: Screen): () => void {
    if (screen.canSpin) return screen.spin(() => `${this.#bar()}${this.#describe()}`);
    const timer = setInterval(() => screen.note(this.#describe()), logEveryMs).unref();
    return () => clearInterval(timer);
  }

  summary(): string {
    const earlier = this.#reused > 0 ? ` (${grouped(this.#reused)} from an earlier run)` : "";
    const split = this.#withoutAgreement > 0 ? ` (${grouped(this.#withoutAgreement)} without agreement)` : "";
    const cost = `${formatCost(this.#cost)}${this.#reused > 0 ? " in this run" : ""}`;
    const counts = `${counted(this.done, "line")}${earlier}: ${grouped(this.done - this.failed)} answered${split}, ${grouped(this.failed)} failed`;
    return [counts, cost, formatDuration(Date.now() - this.#startedAt)].join(" · ");
  }

  /** One message for each kind of failed or truncated result, with what the user can do about it. */
  caveats(): string[] {
    const settled = this.failed - this.#retryable - this.#unreadable;
    const caveats: [count: number, noun: string, what: string][] = [
      [this.#cutOff, "answer", "reached the token limit."],
      [this.#unreadable, "line", "could not be read. Mend the input, and run it again."],
      [this.#retryable, "line", "failed for a reason that may pass. Run it again to retry."],
      [settled, "line", "failed, and will be asked again only with --retry-failed."],
    ];
    return caveats.flatMap(([count, noun, what]) => (count > 0 ? `${counted(count, noun)} ${what}` : []));
  }

  #bar(): string {
    if (this.#total === undefined) return "";
    const filled = Math.floor(barWidth * Math.min(this.done / this.#total, 1));
    return `${"█".repeat(filled)}${"░".repeat(barWidth - filled)} `;
  }

  #describe(): string {
    const total = this.#total;
    const count = total === undefined ? counted(this.done, "line") : `${grouped(this.done)}/${grouped(total)}`;
    const asked = this.done - this.#reused;
    const left = (total ?? 0) - asked - Math.max(this.#reused, Math.min(this.#earlierCount, (total ?? 0) - asked - 1));
    const leftMs = Math.max(1000, ((Date.now() - this.#startedAt) / asked) * left);
    return [
      count,
      ...(this.failed > 0 ? [`${grouped(this.failed)} failed`] : []),
      formatCost(this.#cost),
      ...(asked > 0 && left > 0 ? [`${formatDuration(leftMs)} left`] : []),
    ].join(" · ");
  }
}
