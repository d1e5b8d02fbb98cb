import { copyOf } from "../copy.ts";
import { errorCodes, messageOf, TroupeError } from "../error.ts";
import { assertJson } from "../json.ts";
import { listNames } from "../name.ts";
import { nestedEnsembleOf } from "../nested.ts";
import type { Op } from "../ops.ts";
import type { Conversation } from "./conversation.ts";
import { childOf } from "./delegation.ts";
import { Dispatch } from "./dispatch.ts";
import type { Request } from "./request.ts";
import type { Roster, Seat } from "./roster.ts";

type OpOf<Name extends Op["op"]> = Extract<Op, { op: Name }>;

/** Carries out one op. `current` is the request of the message being handled. Throws if the op makes no sense. */
export function applyOp(conversation: Conversation, current: Request | undefined, op: Op): void {
  switch (op.op) {
    case "start":
      start(conversation, current, op);
      return;
    case "stop":
      stop(conversation, current, op.agent);
      return;
    case "dispatch":
      dispatch(targetOf(conversation, current, op.token), op);
      return;
    case "reply":
      if (typeof op.text !== "string") throw new TypeError("the text of a reply must be a string");
      if (conversation.keeper) assertJson({ parsed: op.parsed, details: op.details }, "reply");
      targetOf(conversation, current, op.token)?.complete(op);
      return;
    case "reply_error":
      if (!errorCodes.includes(op.error?.code))
        throw new TypeError(`an error needs one of Troupe's codes, and this has none: ${messageOf(op.error)}`);
      targetOf(conversation, current, op.token)?.fail(
        op.error instanceof TroupeError ? op.error : TroupeError.fromJSON(op.error),
      );
      return;
    case "forward":
      forward(conversation, current, op);
      return;
    case "halt":
      halt(conversation, op.reason);
      return;
    default:
      throw new TypeError(`there is no op "${Object(op).op}"`);
  }
}

/** Nothing if the request has settled: what comes too late for it is dropped. */
function targetOf(
  conversation: Conversation,
  current: Request | undefined,
  token: string | undefined,
): Request | undefined {
  if (token === undefined && !current) throw new TypeError("an op from onNotify or onDown needs a token");
  const request = token === undefined ? current : conversation.ensemble.requests.get(token);
  return request?.open && request.begun && request.conversation === conversation ? request : undefined;
}

function rosterWith(conversation: Conversation, request: Request | undefined, agent: string): Roster {
  return request?.roster?.definitionOf(agent) ? request.roster : conversation.roster;
}

function seatOf(conversation: Conversation, request: Request | undefined, agent: string): Seat {
  const seat = rosterWith(conversation, request, agent).seat(agent);
  if (seat) return seat;
  throw new RangeError(`there is no agent "${agent}". There are: ${listNames(conversation.roster.names())}`);
}

function start(
  conversation: Conversation,
  request: Request | undefined,
  { agent, from, forRequest }: OpOf<"start">,
): void {
  if (forRequest && !request) throw new TypeError("forRequest needs a request, which onNotify and onDown have not");
  if (forRequest && !request?.open) return;
  const roster = forRequest && request ? conversation.rosterFor(request) : conversation.roster;
  const { members } = conversation.ensemble;
  const existing = roster.definitionOf(agent);
  const definition = from === undefined ? (existing ?? members.get(agent)) : members.get(from);
  if (!definition)
    throw new RangeError(`there is no member "${from ?? agent}" to start. There are: ${listNames(members.keys())}`);
  const seat = roster.changes.get(agent);
  if (existing && seat?.agent?.phase !== "stopped") throw new RangeError(`agent "${agent}" is already running`);
  if (seat) conversation.closeSeat(seat, new TroupeError("stopped", `Agent "${agent}" was replaced.`));
  if (roster === conversation.roster) conversation.keeper?.eraseChildrenOf(agent);
  roster.add(agent, definition);
}

function stop(conversation: Conversation, request: Request | undefined, agent: string): void {
  const roster = rosterWith(conversation, request, agent);
  const seat = roster.changes.get(agent);
  roster.remove(agent);
  if (seat)
    conversation.closeSeat(
      seat,
      new TroupeError("stopped", `Agent "${agent}" was stopped by its strategy.`, { agent }),
    );
}

function dispatch(request: Request | undefined, { agent, prompt, answer = false }: OpOf<"dispatch">): void {
  if (!request) return;
  if (typeof prompt !== "string" && !Array.isArray(prompt))
    throw new TypeError("a prompt must be a string or an array of parts");
  const { conversation } = request;
  const { maxDispatches } = conversation.ensemble.limits;
  if (request.dispatchCount >= maxDispatches) {
    request.cancel(
      new TroupeError(
        "max_steps",
        `The request sent ${maxDispatches} prompts. Raise limits.maxDispatches if it needs more.`,
      ),
    );
    return;
  }
  const seat = seatOf(conversation, request, agent);
  if (request.inFlight.size === 0) request.held = false;
  new Dispatch(request, seat, prompt, answer).post();
}

function forward(conversation: Conversation, request: Request | undefined, { event, agent }: OpOf<"forward">): void {
  const { maxQueued } = conversation.ensemble.limits;
  const listeners =
    agent === undefined
      ? conversation
          .rosters()
          .flatMap((roster) => roster.names().flatMap((name) => (listens(roster, name) && roster.seat(name)) || []))
      : [seatOf(conversation, request, agent)];
  const full = listeners.find((seat) => (seat.agent?.backlog ?? 0) >= maxQueued);
  if (full)
    throw new TroupeError(
      "overloaded",
      `Agent "${full.name}" has ${maxQueued} events and prompts waiting. Try again later.`,
    );

  for (const seat of listeners) {
    const nested = nestedEnsembleOf(seat.definition);
    if (seat.definition.behavior?.onEvent) seat.occupy(conversation).notify(copyOf(event));
    else if (nested !== undefined) void forwardToNested(conversation, seat, nested, event);
  }
}

function listens(roster: Roster, name: string): boolean {
  const definition = roster.definitionOf(name);
  return (
    definition !== undefined &&
    (definition.behavior?.onEvent !== undefined || nestedEnsembleOf(definition) !== undefined)
  );
}

async function forwardToNested(conversation: Conversation, seat: Seat, name: string, event: unknown): Promise<void> {
  // After this step: the child may have to be made, and xstate objects to that inside another actor's action.
  await undefined;
  if (seat.closed) return;
  try {
    const children =
      conversation.info.history === "keep"
        ? [childOf(conversation, seat, name)]
        : [...conversation.requests].flatMap((request) => request.memories?.get(seat.name)?.children?.get(name) ?? []);
    await Promise.all(children.map((child) => child.notify(event)));
  } catch (error) {
    conversation.ensemble.services.telemetry.emit("warning", { message: messageOf(error), ensemble: name });
  }
}

function halt(conversation: Conversation, reason: string): void {
  const { ensembleName: ensemble, place } = conversation;
  conversation.send({
    type: "halt",
    reason: new TroupeError("halted", `"${ensemble}" has halted until it is resumed: ${reason}`),
  });
  conversation.ensemble.services.telemetry.emit("ensemble.halted", { ...place, reason });
}
