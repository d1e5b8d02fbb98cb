import {
  type Context,
  context,
  propagation,
  ROOT_CONTEXT,
  type Span,
  type Tracer,
  type TracerProvider,
  trace,
} from "@opentelemetry/api";
import type { TelemetryEvents } from "@troupe/core";
import type { Troupe } from "@troupe/troupe";
import { endSpan, TurnSpans } from "./turn-spans.ts";

export interface TraceOptions {
  /** Default: the globally registered provider. */
  tracerProvider?: TracerProvider;
}

type About = Pick<TelemetryEvents["turn.started"], "ensemble" | "conversation" | "token">;

/** Reference-counts each troupe's tracing, so that tracing a troupe twice does not duplicate its spans. */
const traced = new WeakMap<object, { users: Set<symbol>; stop(): void }>();

/** Records OpenTelemetry spans for requests, turns, model calls and tools. Returns a function that stops tracing. */
export function traceTroupe(troupe: Pick<Troupe, "on">, { tracerProvider = trace }: TraceOptions = {}): () => void {
  const tracing = traced.get(troupe) ?? { users: new Set(), stop: listen(troupe, tracerProvider.getTracer("troupe")) };
  const user = Symbol();
  traced.set(troupe, tracing);
  tracing.users.add(user);
  return () => {
    if (!tracing.users.delete(user) || tracing.users.size > 0) return;
    traced.delete(troupe);
    tracing.stop();
  };
}

function listen(troupe: Pick<Troupe, "on">, tracer: Tracer): () => void {
  const requests = new Map<string, { span: Span; context: Context; turns: Map<number, TurnSpans> }>();
  const keyOf = ({ ensemble }: { ensemble: string }, token: string) => `${token} ${ensemble}`;

  function open(about: About, parent: Context) {
    const attributes = {
      "gen_ai.operation.name": "invoke_workflow",
      // Set both names: the semantic conventions used `workflow.name` up to 1.41, and `agent.name` since.
      "gen_ai.workflow.name": about.ensemble,
      "gen_ai.agent.name": about.ensemble,
      "gen_ai.conversation.id": about.conversation,
      "troupe.token": about.token,
    };
    const span = tracer.startSpan(`invoke_workflow ${about.ensemble}`, { attributes }, parent);
    const request = { span, context: trace.setSpan(parent, span), turns: new Map<number, TurnSpans>() };
    requests.set(keyOf(about, about.token), request);
    return request;
  }

  function close(key: string, error: string | undefined, spending?: Parameters<typeof endSpan>[2]): void {
    const request = requests.get(key);
    if (!request) return;
    requests.delete(key);
    for (const turn of request.turns.values()) turn.end(error ?? "cancelled");
    endSpan(request.span, error, spending);
  }

  const unsubscribes = [
    // This listener runs in the caller's trace context. A nested request gets no span: its turns are in its parent's.
    troupe.on("request.accepted", (accepted) => {
      if (accepted.kind !== "nested") open(accepted, accepted.kind === "own" ? ROOT_CONTEXT : context.active());
    }),
    troupe.on("turn.started", (started) => {
      // A request that was recovered after a restart has no span yet, so open a span now.
      const request = requests.get(keyOf(started, started.token)) ?? open(started, ROOT_CONTEXT);
      if (request.span.isRecording()) request.turns.set(started.turn, new TurnSpans(tracer, request.context, started));
    }),
    troupe.on("turn.event", (emitted) => {
      const { event } = emitted;
      if (event.type !== "text") requests.get(keyOf(emitted, event.token))?.turns.get(event.turn)?.add(event);
    }),
    troupe.on("turn.finished", (finished) => {
      const turns = requests.get(keyOf(finished, finished.token))?.turns;
      turns?.get(finished.turn)?.end(finished.error, finished);
      turns?.delete(finished.turn);
    }),
    troupe.on("request.settled", (settled) => {
      const key = keyOf(settled, settled.token);
      if (settled.status === "completed") close(key, undefined, settled.reply);
      else close(key, settled.error.code, settled.error.partial);
    }),
  ];
  return () => {
    for (const unsubscribe of unsubscribes) unsubscribe();
    for (const key of requests.keys()) close(key, "stopped");
  };
}

/** Whether a tracer is registered. Reads OpenTelemetry's global directly, because its API offers no such check. */
export function hasGlobalTracer(): boolean {
  return Reflect.get(globalThis, Symbol.for("opentelemetry.js.api.1"))?.trace !== undefined;
}

/** Runs `work` under the request's `traceparent`, unless the host application has already opened a span. */
export function underCallersTrace<Result>({ headers }: Request, work: () => Result): Result {
  if (trace.getActiveSpan()) return work();
  const getter = { keys: () => [...headers.keys()], get: (_: Headers, key: string) => headers.get(key) ?? undefined };
  return context.with(propagation.extract(context.active(), headers, getter), work);
}
