import type { Backend, BackendOptions, Turn } from "../contracts/backend.ts";
import type { TurnOutcome } from "../contracts/behavior.ts";
import { delegationKeys } from "../contracts/delegation-key.ts";
import type { BackendEvent, ResultEvent } from "../contracts/events.ts";
import { abortable, atMost, type Clock } from "../platform/clock.ts";
import { TroupeError } from "../values/error.ts";
import type { OutputSpec } from "../values/output.ts";
import { type Prompt, textOf } from "../values/prompt.ts";
import type { Answer } from "../values/reply.ts";
import { whyMalformed } from "./event-check.ts";
import type { TurnScope } from "./job.ts";
import { withLazySignal } from "./lazy-signal.ts";
import { Watchdog } from "./watchdog.ts";

export interface CallPlan {
  backend: Backend;
  agent: string;
  conversation: string;
  tenant: string | undefined;
  token: string;
  prompt: Prompt;
  options: BackendOptions;
  output: OutputSpec | undefined;
  session: unknown;
  timeoutMs: number;
  clock: Clock;
  scope: TurnScope;
  /** Whether text that the backend marks `final` may still be replaced, as it is when `onError` retries the turn. */
  provisional: boolean;
  onEvent: ((event: BackendEvent) => void) | undefined;
}

/** Runs a backend for one turn, and ensures that the turn ends with exactly one result or error, whatever the backend does. */
export class BackendCall {
  session: unknown;
  readonly outcome: Promise<TurnOutcome>;
  readonly #plan: CallPlan;
  readonly #watchdog: Watchdog;
  #settle: ((outcome: TurnOutcome) => void) | undefined;
  #step = 1;
  #keyFor: ReturnType<typeof delegationKeys> | undefined;
  #running: Promise<void> | undefined;
  #controller: AbortController | undefined;
  #abortReason: TroupeError | undefined;

  constructor(plan: CallPlan) {
    this.#plan = plan;
    this.session = plan.session;
    this.outcome = new Promise((resolve) => {
      this.#settle = resolve;
    });
    this.#watchdog = new Watchdog(plan, this.#signal, () => {
      const advice = "Raise its turnTimeoutMs if it needs longer.";
      const message = `Agent "${plan.agent}" did not finish its turn within ${plan.timeoutMs} ms. ${advice}`;
      this.abort(new TroupeError("timeout", message));
    });
  }

  start(): void {
    this.#running = this.#run();
  }

  abort(reason: TroupeError): void {
    if (!this.#settle || this.#abortReason) return;
    this.#abortReason = reason;
    // The signal aborts before the turn ends, so that the backend's abort listeners can still report usage.
    this.#controller?.abort(reason);
    this.#fail(reason);
  }

  /** After an abort, waits up to `abortGraceMs` for the backend to close its socket or end its process. */
  abortGrace(): Promise<void> | undefined {
    if (!this.#abortReason || !this.#running) return undefined;
    return atMost(this.#plan.clock, this.#plan.backend.abortGraceMs ?? 1000, this.#running);
  }

  async #run(): Promise<void> {
    const { backend, scope } = this.#plan;
    try {
      const events = await scope.runBackend(backend, this.#turn());
      if (events && Symbol.asyncIterator in Object(events)) {
        for await (const event of events) {
          this.#emit(event);
          if (!this.#settle) break;
        }
      }
      if (this.#settle) this.abort(this.#contractError("ended its turn without a result or an error"));
    } catch (thrown) {
      this.abort(TroupeError.from(thrown, "provider_error", `The ${backend.name} backend failed`));
    }
  }

  #turn(): Turn {
    const { scope, agent, conversation, tenant, token, prompt, options, output, session, clock } = this.#plan;
    const signal = this.#signal;
    const checkBudget = () => {
      if (this.#abortReason) throw this.#abortReason;
      if (!this.#settle) throw this.#contractError("went on after its turn had ended");
      scope.checkBudget();
    };
    return withLazySignal(signal, {
      id: scope.id,
      token,
      agent,
      conversation,
      tenant,
      context: scope.requestContext,
      prompt,
      text: textOf(prompt),
      messages: scope.messages,
      handoffTools: scope.handoffTools,
      options,
      output,
      session,
      clock,
      expectsAnotherTurn: scope.expectsAnotherTurn,
      timer: this.#watchdog,
      emit: (event) => this.#emit(event),
      checkpoint: (saved) => {
        if (!this.#settle || this.#abortReason) return;
        scope.checkSession(saved);
        this.session = saved;
      },
      checkBudget,
      nextStep: () => {
        checkBudget();
        this.#step++;
      },
      record: (key, work) => {
        const gate = scope.beforeStep(key);
        if (!gate) return scope.record(key, work);
        return this.#watchdog.pause(() => abortable(gate, signal())).then(() => scope.record(key, work));
      },
      approve: (call) => this.#watchdog.pause(() => scope.approve(call, this.#step, signal())),
      delegate: (ensemble, task, given) =>
        this.#watchdog.pause(() => {
          this.#keyFor ??= delegationKeys();
          return scope.delegate(ensemble, task, this.#keyFor(ensemble, task, given), signal());
        }),
    });
  }

  readonly #signal = (): AbortSignal => {
    this.#controller ??= new AbortController();
    if (this.#abortReason) this.#controller.abort(this.#abortReason);
    return this.#controller.signal;
  };

  #emit(event: BackendEvent): void {
    if (!this.#settle) return;
    const fault = whyMalformed(event);
    if (this.#abortReason && (fault || event.type !== "usage")) return;
    if (fault) this.abort(this.#contractError(`sent ${fault}`));
    else if (event.type === "result") this.#succeed(event);
    else if (event.type === "error") this.#fail(event.error);
    else if (event.type === "text" && event.final && this.#plan.provisional)
      this.#report({ type: "text", text: event.text });
    else this.#report(event);
  }

  #succeed(event: ResultEvent): void {
    const { text, parsed, details, handoff: handoffTool, stopReason = "end" } = event;
    const { output, backend, scope } = this.#plan;
    const clientCalls = event.clientCalls?.length ? event.clientCalls : undefined;
    if (handoffTool !== undefined && !scope.handoffTools?.some(({ name }) => name === handoffTool)) {
      this.#fail(
        this.#contractError(`ended its turn with "${handoffTool}", which is none of the turn's handoff tools`),
      );
      return;
    }
    if (output && parsed === undefined && stopReason === "end" && handoffTool === undefined && !clientCalls) {
      this.#fail(new TroupeError("invalid_output", `The ${backend.name} backend gave no structured output.`));
      return;
    }
    const response: Answer = { text, stopReason };
    if (parsed !== undefined) response.parsed = parsed;
    if (details !== undefined) response.details = details;
    if (handoffTool !== undefined) response.handoff = handoffTool;
    if (clientCalls) response.clientCalls = clientCalls;
    this.#end(event, { response });
  }

  #fail(thrown: unknown): void {
    const known = TroupeError.from(thrown, "provider_error", `The ${this.#plan.backend.name} backend failed`);
    const error = known.agent ? known : known.with({ agent: this.#plan.agent });
    this.#end({ type: "error", error }, { error });
  }

  #end(event: BackendEvent, outcome: TurnOutcome): void {
    this.#settle?.(outcome);
    this.#settle = undefined;
    this.#watchdog.stop();
    this.#report(event);
  }

  #report(event: BackendEvent): void {
    this.#plan.scope.report(event, this.#step);
    this.#plan.onEvent?.(event);
  }

  #contractError(how: string): TroupeError {
    return new TroupeError("provider_error", `The ${this.#plan.backend.name} backend ${how}.`);
  }
}
