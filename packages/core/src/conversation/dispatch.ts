import type { Job } from "../agent/job.ts";
import type { TurnOutcome } from "../contracts/behavior.ts";
import type { AsyncContext } from "../platform/async-context.ts";
import type { TroupeError } from "../values/error.ts";
import type { Prompt } from "../values/prompt.ts";
import { AgentSession } from "./agent-session.ts";
import type { Request } from "./request.ts";
import type { AgentRef } from "./roster.ts";
import { ConversationTurnScope } from "./turn-scope.ts";

/** A prompt that one request has sent to one agent, until its outcome is back. */
export class Dispatch implements Job {
  readonly request: Request;
  readonly answer: boolean;
  id: number;
  ref: AgentRef;
  session: AgentSession;
  prompt: Prompt;
  retries = 0;
  followUps = 0;
  open = true;
  /** Its place in the order of all dispatches, by which mailboxes are put back after a restart. */
  sequence: number;
  /** With a store: what the running turn has recorded. */
  steps: Map<string, unknown> | undefined;
  turn: ConversationTurnScope | undefined;

  constructor(request: Request, ref: AgentRef, prompt: Prompt, answer: boolean) {
    this.request = request;
    this.ref = ref;
    this.prompt = prompt;
    this.answer = answer;
    this.id = ++request.dispatchCount;
    this.session = sessionFor(request, ref);
    this.sequence = ++request.conversation.ensemble.services.dispatchesPosted;
    request.inFlight.add(this);
    ref.load++;
  }

  get token(): string {
    return this.request.token;
  }

  get context(): AsyncContext {
    return this.request.context;
  }

  get patient(): boolean {
    const { kind, conversation } = this.request;
    // Nobody can name a throwaway conversation to resume it.
    return kind === "own" || (kind === "tell" && conversation.kind !== "ephemeral");
  }

  get waitsForResume(): boolean {
    return this.open && this.ref.agent?.phase === "halted";
  }

  /** The turn that its agent is taking now, which may belong to another dispatch. */
  get agentTurn(): ConversationTurnScope | undefined {
    const turn = this.ref.agent?.turn?.scope;
    return turn instanceof ConversationTurnScope ? turn : undefined;
  }

  isStalled(orForSlot: boolean): boolean {
    const turn = this.agentTurn;
    if (!this.open || !turn) return this.waitsForResume;
    // The turn ahead of it may be waiting for the very slot that this request holds.
    return turn.isStalled(orForSlot || turn.dispatch.request !== this.request);
  }

  post(): void {
    const { conversation, persister } = this.request;
    this.sequence = ++conversation.ensemble.services.dispatchesPosted;
    persister?.markDirty();
    this.ref.activate(conversation, this.context).enqueue(this);
  }

  /** Hands it to the agent that replaced its own. */
  moveTo(ref: AgentRef): void {
    this.ref.load--;
    this.ref = ref;
    this.session = sessionFor(this.request, ref);
    ref.load++;
    this.post();
  }

  answerFor(setUp: () => Promise<void>): Promise<void> {
    return this.request.persister?.answerFor(setUp) ?? setUp();
  }

  beginTurn(): ConversationTurnScope {
    this.turn = new ConversationTurnScope(this);
    return this.turn;
  }

  finish(outcome: TurnOutcome): void {
    if (!this.#close()) return;
    this.turn?.end(outcome);
    this.request.conversation.send({ type: "finished", dispatch: this, outcome });
  }

  /** Its request has settled, so nothing that comes of it now is passed on. */
  withdraw(reason: TroupeError): void {
    if (!this.#close()) return;
    this.ref.agent?.withdraw(this, reason);
    this.turn?.end({ error: reason });
  }

  #close(): boolean {
    if (!this.open) return false;
    this.open = false;
    this.ref.load--;
    return true;
  }
}

function sessionFor(request: Request, ref: AgentRef): AgentSession {
  if (request.conversation.info.history === "keep") return ref.session;
  request.sessions ??= new Map();
  const session = request.sessions.get(ref.name) ?? new AgentSession();
  request.sessions.set(ref.name, session);
  return session;
}
