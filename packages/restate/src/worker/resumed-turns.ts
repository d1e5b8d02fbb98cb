import type { MemberEvent } from "@troupe/core";
import type { OpenTurn } from "@troupe/core/engine-parts";

/** How far a stream has got in a turn. */
interface StreamPosition {
  /** The number by which the stream's readers know the turn. */
  turn: number;
  step: number;
  /** The tool events and approvals of that step. */
  sent: string[];
}

/** What has been published of a turn that was open when its run ended. */
export interface SavedTurn {
  id: string;
  token: string;
  /** The number by which telemetry knows the turn. */
  turn: number;
  /** Absent if the request's events were not being stored. */
  stream?: StreamPosition;
}

const keyOf = ({ token, turn }: { token: string; turn: number }) => `${turn} ${token}`;

/**
 * Hides the end of a run from streams and telemetry. The next run's engine replays each open turn under a new number, and
 * emits the turn's events again. This class drops the repeats, and gives the new events the turn's first number.
 */
export class ResumedTurns {
  readonly #openTurns: () => OpenTurn[];
  /** The saved turns that this engine has not started yet, by id. */
  readonly #unstarted: Map<string, SavedTurn>;
  readonly #resumed = new Map<string, { saved: SavedTurn; open: OpenTurn }>();
  readonly #positions = new Map<string, StreamPosition>();

  constructor(saved: SavedTurn[], openTurns: () => OpenTurn[]) {
    this.#unstarted = new Map(saved.map((turn) => [turn.id, turn]));
    this.#openTurns = openTurns;
  }

  /** Call when a turn starts. Returns whether an earlier run had started it already. */
  started(started: { token: string; turn: number }): boolean {
    const key = keyOf(started);
    const open = this.#unstarted.size > 0 ? this.#openTurns().find((turn) => keyOf(turn) === key) : undefined;
    const saved = open && this.#unstarted.get(open.id);
    const { turn = started.turn, step = 1, sent = [] } = saved?.stream ?? {};
    this.#positions.set(key, { turn, step, sent: [...sent] });
    if (!open || !saved) return false;
    this.#unstarted.delete(saved.id);
    this.#resumed.set(key, { saved, open });
    return true;
  }

  /** Call when a turn ends. Returns the number by which telemetry knows it. */
  finished(finished: { token: string; turn: number }): number {
    const key = keyOf(finished);
    const turn = this.#resumed.get(key)?.saved.turn ?? finished.turn;
    this.#resumed.delete(key);
    this.#positions.delete(key);
    return turn;
  }

  /** Returns the event as a stream's readers should get it, or nothing if they have had it. */
  unsent(event: MemberEvent): MemberEvent | undefined {
    const key = keyOf(event);
    const position = this.#positions.get(key);
    if (!position) return event;
    const { saved, open } = this.#resumed.get(key) ?? {};
    if (saved?.stream && open && isRepeat(event, saved.stream, open)) return undefined;
    if (event.step > position.step) Object.assign(position, { step: event.step, sent: [] });
    const identity = identityOf(event);
    if (identity !== undefined) position.sent.push(identity);
    return position.turn === event.turn ? event : { ...event, turn: position.turn };
  }

  /** The open turns, for the next run. `openTokens` has the open requests, and `streamed` those whose events are stored. */
  save(openTokens: ReadonlySet<string>, streamed: ReadonlySet<string>): SavedTurn[] {
    const started = this.#openTurns().map(({ id, token, turn }): SavedTurn => {
      const key = keyOf({ token, turn });
      const position = streamed.has(token) ? this.#positions.get(key) : undefined;
      return { id, token, turn: this.#resumed.get(key)?.saved.turn ?? turn, stream: structuredClone(position) };
    });
    return [...this.#unstarted.values(), ...started].filter(({ token }) => openTokens.has(token));
  }
}

/** A step's tools run side by side, so their events can be replayed in another order, and are matched by their ids. */
function identityOf(event: MemberEvent): string | undefined {
  if (event.type === "approval") return `approval ${event.approval.id}`;
  return event.type === "tool_use" || event.type === "tool_result" ? `${event.type} ${event.id}` : undefined;
}

function isRepeat(event: MemberEvent, { step, sent }: StreamPosition, turn: OpenTurn): boolean {
  if (event.type === "result" || event.type === "error") return false;
  const identity = identityOf(event);
  if (identity === undefined) return event.step <= step && turn.isReplaying();
  return event.step < step || (event.step === step && sent.includes(identity));
}
