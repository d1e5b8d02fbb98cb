import { setTimeout as sleep } from "node:timers/promises";
import { seeded } from "../seeded.mjs";

export const ENSEMBLES = ["chat", "approval", "pipeline", "flow"];
const SHORTEST_PAUSE_MS = 80;
/** The load eases as calls pile up, so a slow machine builds no backlog. It never stops, even behind a frozen replica. */
const PAUSE_PER_OPEN_CALL_MS = 4;
/** A conversation's name is in use for this many requests, which keeps its transcript short. */
const REQUESTS_PER_GENERATION = 150;
const MAX_TRIES = 200;

export const isApproved = (request) => request.number % 4 !== 0;

/** The callers, the people who approve and the collectors of the inbox. They write down what they see, for checks.mjs. */
export class Load {
  /** By prompt. */
  requests = new Map();
  /** Each call of `inbox`: `{ensemble, startedAt, endedAt, finished}`. A call that failed has no `finished`. */
  collections = [];
  /** The failures of calls that were not the outcome of a request: `{method, code, message, retryable}`. */
  failures = [];
  /** By approval id: `{request, sentAt, acknowledgedAt, acknowledgements, listedAfterwards}`. */
  decisions = new Map();
  #replicas;
  #witness;
  #random;
  #routing;
  #open = new Set();
  #loops = [];
  #isSubmitting = true;
  #isRunning = true;

  /** `replicas` is the live list, in which a new process takes the place of a dead one. */
  constructor(replicas, witness, seed) {
    this.#replicas = replicas;
    this.#witness = witness;
    this.#random = seeded(`${seed}/requests`);
    this.#routing = seeded(`${seed}/routing`);
    witness.on("attempt", ({ step, request, token }) => {
      const flow = this.requests.get(request);
      if (step === "open" && !flow.events) this.#track(this.#sendEvent(flow, token));
    });
    this.#loops.push(this.#submitInLoop());
    for (const place of replicas.keys()) {
      this.#loops.push(this.#repeatAt(place, 400, (replica) => this.#approve(replica)));
      this.#loops.push(this.#repeatAt(place, 300, (replica) => this.collect(replica, this.#routing.pick(ENSEMBLES))));
    }
  }

  get open() {
    return this.#open.size;
  }

  stopSubmitting() {
    this.#isSubmitting = false;
  }

  stop() {
    this.#isSubmitting = this.#isRunning = false;
    return Promise.all(this.#loops);
  }

  async collect(replica, ensemble) {
    const collection = { ensemble, startedAt: performance.now() };
    this.collections.push(collection);
    collection.finished = (await this.#try(replica, "inbox", ensemble)).value;
    collection.endedAt = performance.now();
  }

  /** Notes that `observer` saw a request end with a reply's `text`, or with an `error`. */
  observe(request, observer, { token, text, error }) {
    if (token) request.tokens.add(token);
    if (text) this.#witness.sawRecorded(text);
    request.outcomes.push({ observer, outcome: text ?? `failed: ${error.code}` });
    request.settledAt ??= performance.now();
  }

  async #submitInLoop() {
    while (this.#isSubmitting) {
      this.#track(this.#submit(this.#nextRequest()));
      await sleep(Math.max(SHORTEST_PAUSE_MS, this.#open.size * PAUSE_PER_OPEN_CALL_MS));
    }
  }

  async #repeatAt(place, pauseMs, work) {
    while (this.#isRunning) {
      if (this.#replicas[place].state === "up") await work(this.#replicas[place]);
      await sleep(pauseMs);
    }
  }

  #track(work) {
    this.#open.add(work);
    work.finally(() => this.#open.delete(work));
  }

  #nextRequest() {
    const { pick, chance, between } = this.#random;
    const number = this.requests.size + 1;
    const prompt = `req-${number}`;
    const generation = Math.floor(number / REQUESTS_PER_GENERATION);
    const request = {
      number,
      prompt,
      ensemble: pick(["chat", ...ENSEMBLES]),
      method: pick(["ask", "tell", "tell", "stream"]),
      options: {
        ...(chance(0.35) ? { ephemeral: true } : { conversation: `talk-${generation}-${between(1, 3)}` }),
        ...(chance(0.5) && { idempotencyKey: `key-${number}` }),
      },
      submittedAt: performance.now(),
      tokens: new Set(),
      outcomes: [],
    };
    this.requests.set(prompt, request);
    return request;
  }

  /** Like a balancer, this sends a few calls to a replica that is frozen. */
  #anyReplica() {
    const states = this.#routing.chance(0.1) ? ["up", "frozen"] : ["up"];
    const usable = this.#replicas.filter(({ state }) => states.includes(state));
    return this.#routing.pick(usable.length > 0 ? usable : this.#replicas.filter(({ state }) => state !== "starting"));
  }

  /** Gives `{value}` or `{error}`. */
  async #try(replica, method, ...args) {
    try {
      return { value: await replica.call(method, ...args) };
    } catch (error) {
      this.failures.push({ method, ...error });
      return { error };
    }
  }

  /** Repeats a call, on any replica, until it succeeds or fails for good. */
  async #insist(method, ...args) {
    for (let tries = 1; ; tries++) {
      const result = await this.#try(this.#anyReplica(), method, ...args);
      if (!result.error?.retryable || tries === MAX_TRIES || !this.#isRunning) return result;
      await sleep(200);
    }
  }

  async #submit(request) {
    const { ensemble, method, prompt, options, number } = request;
    // Only a call with a key is safe to repeat. Some of those are also sent twice at once, as by an impatient client.
    const send = async () => {
      const { value, error } = options.idempotencyKey
        ? await this.#insist(method, ensemble, prompt, options)
        : await this.#try(this.#anyReplica(), method, ensemble, prompt, options);
      if (error) {
        if (!error.retryable) this.observe(request, method, { error });
      } else if (method === "tell") request.tokens.add(value);
      else this.observe(request, method, value);
    };
    await Promise.all(options.idempotencyKey && number % 3 === 0 ? [send(), send()] : [send()]);

    const [token] = request.tokens;
    if (!token) return;
    const observer = number % 2 === 0 ? "wait" : "watch";
    const { value, error } = await this.#insist(observer, ensemble, token);
    if (!error?.retryable) this.observe(request, observer, value ?? { error });
  }

  /** A flow's token comes from its first step, so that a flow gets its event even if its caller died without the token. */
  async #sendEvent(flow, token) {
    flow.events = [];
    flow.tokens.add(token);
    await sleep(this.#routing.between(0, 1500));
    while (flow.events.length < MAX_TRIES && this.#isRunning) {
      const payload = `event-${flow.events.length}`;
      flow.events.push(payload);
      const { error } = await this.#try(this.#anyReplica(), "sendEvent", "flow", token, "go", payload);
      if (!error?.retryable) return;
      await sleep(200);
    }
  }

  async #approve(replica) {
    const listedAt = performance.now();
    const { value: approvals = [] } = await this.#try(replica, "approvals");
    for (const { id, input } of approvals) {
      const request = this.requests.get(input.request);
      this.#witness.sawRecorded(input.after);
      if (!this.decisions.has(id)) this.decisions.set(id, { request, sentAt: performance.now(), acknowledgements: 0 });
      const decision = this.decisions.get(id);
      if (decision.acknowledgedAt < listedAt) decision.listedAfterwards = true;
      // Two people may decide at once, but one that waits for a frozen owner is not joined by ever more.
      if (decision.underWay >= 2) continue;
      this.#track(this.#decide(id, decision));
    }
  }

  async #decide(id, decision) {
    decision.underWay = (decision.underWay ?? 0) + 1;
    const { error } = await this.#try(this.#anyReplica(), "decide", id, { approve: isApproved(decision.request) });
    decision.underWay--;
    if (error) return;
    decision.acknowledgements++;
    decision.acknowledgedAt ??= performance.now();
  }
}
