import type { Job } from "../agent/job.ts";
import type { TurnOutcome } from "../behavior.ts";
import type { TroupeError } from "../error.ts";
import type { Prompt } from "../prompt.ts";
import { HostedTurn } from "./hosted-turn.ts";
import { Memory } from "./memory.ts";
import type { Request } from "./request.ts";
import type { Seat } from "./roster.ts";

/** A prompt that one request has sent to one agent, until its outcome is back. */
export class Dispatch implements Job {
  readonly request: Request;
  readonly answer: boolean;
  id: number;
  seat: Seat;
  memory: Memory;
  prompt: Prompt;
  retries = 0;
  followUps = 0;
  open = true;
  /** Its place in the order of all dispatches, by which mailboxes are put back after a restart. */
  place: number;
  /** With a store: what the running turn has recorded. */
  steps: Map<string, unknown> | undefined;
  turn: HostedTurn | undefined;

  constructor(request: Request, seat: Seat, prompt: Prompt, answer: boolean) {
    this.request = request;
    this.seat = seat;
    this.prompt = prompt;
    this.answer = answer;
    this.id = ++request.dispatchCount;
    this.memory = memoryFor(request, seat);
    this.place = ++request.conversation.ensemble.services.dispatchesPosted;
    request.inFlight.add(this);
    seat.load++;
  }

  get token(): string {
    return this.request.token;
  }

  get patient(): boolean {
    const { kind, conversation } = this.request;
    // Nobody can name a throwaway conversation to resume it.
    return kind === "own" || (kind === "tell" && conversation.kind !== "ephemeral");
  }

  get waitsForResume(): boolean {
    return this.open && this.seat.agent?.phase === "halted";
  }

  /** The turn that its agent is taking now, which may belong to another dispatch. */
  get agentTurn(): HostedTurn | undefined {
    const turn = this.seat.agent?.turn?.scope;
    return turn instanceof HostedTurn ? turn : undefined;
  }

  isStalled(orForSlot: boolean): boolean {
    const turn = this.agentTurn;
    if (!this.open || !turn) return this.waitsForResume;
    // The turn ahead of it may be waiting for the very slot that this request holds.
    return turn.isStalled(orForSlot || turn.dispatch.request !== this.request);
  }

  post(): void {
    const { conversation, keeper } = this.request;
    this.place = ++conversation.ensemble.services.dispatchesPosted;
    keeper?.mark();
    this.seat.occupy(conversation).enqueue(this);
  }

  /** Hands it to the agent that replaced its own. */
  moveTo(seat: Seat): void {
    this.seat.load--;
    this.seat = seat;
    this.memory = memoryFor(this.request, seat);
    seat.load++;
    this.post();
  }

  answerFor(setUp: () => Promise<void>): Promise<void> {
    return this.request.keeper?.answerFor(setUp) ?? setUp();
  }

  beginTurn(): HostedTurn {
    this.turn = new HostedTurn(this);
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
    this.seat.agent?.withdraw(this, reason);
    this.turn?.end({ error: reason });
  }

  #close(): boolean {
    if (!this.open) return false;
    this.open = false;
    this.seat.load--;
    return true;
  }
}

function memoryFor(request: Request, seat: Seat): Memory {
  if (request.conversation.info.history === "keep") return seat.memory;
  request.memories ??= new Map();
  const memory = request.memories.get(seat.name) ?? new Memory();
  request.memories.set(seat.name, memory);
  return memory;
}
