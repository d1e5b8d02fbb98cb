import type { Troupe } from "@troupe/troupe";
import { counter, gauge, histogram, type Labels } from "./instruments.ts";
import type { FinishedCall } from "./log.ts";

/** Caps the values of the `ensemble` label, the only label for which callers can create new values. */
const maxEnsembleLabels = 200;

export class Metrics {
  readonly #calls = counter("troupe_http_requests_total", "HTTP requests that have ended.");
  readonly #callTimes = histogram("troupe_http_request_duration_seconds", "From arrival to the end of the response.");
  readonly #requests = counter("troupe_requests_total", "Settled requests, by outcome: completed or an error code.");
  readonly #requestTimes = histogram("troupe_request_duration_seconds", "From acceptance to the reply.");
  readonly #turns = counter("troupe_turns_total", "Finished turns, by outcome.");
  readonly #tokens = counter("troupe_tokens_total", "Tokens, by type: input or output.");
  // These two are subsets of `#tokens`. As further `type` labels, they would be counted twice in its sum.
  readonly #cached = counter("troupe_cached_input_tokens_total", "The input tokens that came from a cache.");
  readonly #reasoning = counter("troupe_reasoning_tokens_total", "The output tokens that were reasoning.");
  readonly #cost = counter("troupe_cost_usd_total", "Spending on turns whose price is known.");
  readonly #labelled = new Set<string>();
  readonly #troupe: Troupe;

  constructor(troupe: Troupe, on: Troupe["on"]) {
    this.#troupe = troupe;
    on("request.settled", (settled) => {
      if (settled.kind === "nested") return;
      const ensemble = this.#label(settled.ensemble);
      this.#requests.add({ ensemble, outcome: settled.status === "failed" ? settled.error.code : "completed" });
      if (settled.status === "completed") this.#requestTimes.add({ ensemble }, settled.reply.durationMs);
    });
    on("turn.finished", ({ ensemble: name, usage, cost, error }) => {
      const ensemble = this.#label(name);
      this.#turns.add({ ensemble, outcome: error ?? "completed" });
      this.#tokens.add({ ensemble, type: "input" }, usage.inputTokens);
      this.#tokens.add({ ensemble, type: "output" }, usage.outputTokens);
      this.#cached.add({ ensemble }, usage.cachedInputTokens);
      this.#reasoning.add({ ensemble }, usage.reasoningTokens);
      if (cost) this.#cost.add({ ensemble }, Number(cost.total));
    });
  }

  count({ protocol, method, route, status, durationMs }: FinishedCall): void {
    this.#calls.add({ protocol, method, route, status: String(status) });
    this.#callTimes.add({ protocol, route }, durationMs);
  }

  async print(openCalls: number): Promise<string> {
    const names = (await this.#troupe.list()).filter((name) => this.#label(name) === name);
    // An ensemble may stop between `list` and `status`. Skip it in that case.
    const statuses = await Promise.all(names.map((name) => this.#troupe.status(name).catch(() => [])));
    const each = (field: "queued" | "running" | "conversations") =>
      statuses.flat().map((status): [Labels, number] => [{ ensemble: status.name }, status[field]]);
    const outages = [
      ...new Map(statuses.flat().flatMap(({ outages = [] }) => outages.map((one) => [one.provider, one]))).values(),
    ];
    const down = outages.map(({ provider }): [Labels, number] => [{ provider }, 1]);
    const waiting = outages.map(({ provider, waiting }): [Labels, number] => [{ provider }, waiting]);
    return [
      ...[this.#calls, this.#callTimes, this.#requests, this.#requestTimes, this.#turns],
      ...[this.#tokens, this.#cached, this.#reasoning, this.#cost],
      gauge("troupe_http_open_calls", "HTTP requests and streams under way.", [[{}, openCalls]]),
      gauge("troupe_requests_queued", "Open requests with no turn under way.", each("queued")),
      gauge("troupe_requests_running", "Open requests with a turn under way.", each("running")),
      gauge("troupe_conversations", "Conversations that exist.", each("conversations")),
      gauge("troupe_provider_outage", "1 for each provider whose circuit breaker is open.", down),
      gauge("troupe_provider_waiting_turns", "Turns that wait for a provider.", waiting),
      gauge("process_resident_memory_bytes", "Resident memory.", [[{}, process.memoryUsage.rss()]]),
    ].join("");
  }

  #label(ensemble: string): string {
    if (this.#labelled.size < maxEnsembleLabels) this.#labelled.add(ensemble);
    return this.#labelled.has(ensemble) ? ensemble : "(other)";
  }
}
