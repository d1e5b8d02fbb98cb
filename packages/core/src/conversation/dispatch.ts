import type { Job } from "../agent/job.ts";
import type { HandoffTool } from "../contracts/backend.ts";
import type { TurnOutcome } from "../contracts/behavior.ts";
import type { AsyncContext } from "../platform/async-context.ts";
import type { TroupeError } from "../values/error.ts";
import { heapSizeOf } from "../values/heap-size.ts";
import type { Message, Prompt } from "../values/prompt.ts";
import { AgentSession } from "./agent-session.ts";
import type { DispatchedAsk } from "./flow/asks.ts";
import { draftOfSession, type Memory } from "./guards/drafts.ts";
import type { Request } from "./request.ts";
import type { AgentRef } from "./roster.ts";
import { sizeOfTurnInput } from "./sizes.ts";
import { ConversationTurnScope } from "./turn-scope.ts";

/**
 * A prompt that a request has sent to one agent. It is the job in that agent's mailbox, and is open until it has an
 * outcome.
 */
export class Dispatch implements Job {
  readonly request: Request;
  /** Whether the agent's response will be the request's reply. */
  readonly answer: boolean;
  /** Whether the turn gets the request's `output` even if it is not the answer. */
  output: boolean | undefined;
  /** The strategy's messages for the agent, in place of the request's. Emptied once the agent's session holds them. */
  messages: readonly Message[] | undefined;
  handoffTools: readonly HandoffTool[] | undefined;
  /** Set if a flow sent the prompt. */
  ask: DispatchedAsk | undefined;
  id: number;
  ref: AgentRef;
  session: AgentSession;
  /** What the turn reads and writes of `session`: the session itself, or a draft that waits for output guards. */
  memory: Memory;
  prompt: Prompt;
  retries = 0;
  followUps = 0;
  open = true;
  /** The position among all dispatches, by which mailboxes get their order back after a restart. */
  sequence: number;
  /** With a store: the results of the steps that the running turn has recorded, by key. */
  steps: Map<string, unknown> | undefined;
  turn: ConversationTurnScope | undefined;

  constructor(request: Request, ref: AgentRef, prompt: Prompt, answer: boolean) {
    this.request = request;
    this.ref = ref;
    this.prompt = prompt;
    this.answer = answer;
    this.id = ++request.dispatchCount;
    this.session = sessionFor(request, ref);
    this.memory = this.session;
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

  /** Whether the dispatch runs the request's guards, and is not one of its strategy's. */
  get isGuard(): boolean {
    return this.ref === this.request.guards?.ref;
  }

  get waitsWhileHalted(): boolean {
    const { kind, conversation } = this.request;
    // A `tell` in an ephemeral conversation does not wait, because nobody can name that conversation to resume it.
    return kind === "own" || (kind === "tell" && conversation.kind !== "ephemeral");
  }

  get waitsForResume(): boolean {
    return this.open && this.ref.agent?.phase === "halted";
  }

  /** The turn that the agent is taking now, which may belong to another dispatch. */
  get agentTurn(): ConversationTurnScope | undefined {
    const turn = this.ref.agent?.turn?.scope;
    return turn instanceof ConversationTurnScope ? turn : undefined;
  }

  isStalled(orForSlot: boolean): boolean {
    const turn = this.agentTurn;
    if (!this.open || !turn) return this.waitsForResume;
    // Another request's turn that waits for a slot counts as stalled, since it may need the slot that this request holds.
    return turn.isStalled(orForSlot || turn.dispatch.request !== this.request);
  }

  post(): void {
    const { conversation, persister } = this.request;
    this.sequence = ++conversation.ensemble.services.dispatchesPosted;
    persister?.markDirty();
    this.ref.activate(conversation, this.context).enqueue(this);
  }

  /** Moves the dispatch to the agent that has replaced the one it was sent to. */
  moveTo(ref: AgentRef): void {
    this.ref.load--;
    this.ref = ref;
    this.session = sessionFor(this.request, ref);
    ref.load++;
    this.post();
  }

  countCrashesIn(setUp: () => Promise<void>): Promise<void> {
    return this.request.persister?.countCrashesIn(setUp) ?? setUp();
  }

  beginTurn(): ConversationTurnScope {
    const { request, ref, session } = this;
    this.memory = (session === ref.session && !this.isGuard && draftOfSession(request, ref)) || session;
    this.turn = new ConversationTurnScope(this);
    return this.turn;
  }

  finish(outcome: TurnOutcome): void {
    if (!this.#close()) return;
    const { request, prompt, turn } = this;
    turn?.end(outcome);
    // The turn stays in the request's record, and in its events for watchers.
    const input = sizeOfTurnInput({ prompt, toolCalls: turn?.toolCalls }, request.view.prompt);
    request.conversation.ensemble.services.memory.hold(request, input + heapSizeOf(outcome.response?.text));
    request.conversation.send({ type: "finished", dispatch: this, outcome });
  }

  /** Aborts or unqueues the dispatch because its request has settled. The strategy gets no outcome for it. */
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
  if (request.conversation.info.history === "keep" || ref.isCopy || ref === request.guards?.ref) return ref.session;
  request.sessions ??= new Map();
  const session = request.sessions.get(ref.name) ?? new AgentSession();
  request.sessions.set(ref.name, session);
  return session;
}
