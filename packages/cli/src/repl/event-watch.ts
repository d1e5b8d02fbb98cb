import { OpenSteps } from "../flow/open-steps.ts";
import { replAdvice, WaitNotices } from "../flow/wait-notices.ts";
import type { Session } from "./session.ts";
import { isIn } from "./tells.ts";

/** Each watch holds a connection on a server. For a tell past this many, `poll` says what it waits for. */
const maxWatched = 100;
/** How many of an ensemble's latest requests are searched for one that waits. */
const maxSearched = 100;

interface AwaitedEvent {
  token: string;
  type: string;
}

/** Watches requests in the background, and announces the events that their flows wait for. */
export class EventWatch {
  readonly #session: Session;
  readonly #watched = new Map<string, { name: string; notices: WaitNotices }>();
  readonly #closing = new AbortController();

  constructor(session: Session) {
    this.#session = session;
  }

  async add(name: string, token: string): Promise<void> {
    if (this.#watched.size >= maxWatched || this.#watched.has(token)) return;
    const { troupe, screen } = this.#session;
    const notices = new WaitNotices(screen, name, replAdvice(name));
    this.#watched.set(token, { name, notices });
    try {
      for await (const event of troupe.watch(name, token, { signal: AbortSignal.any([this.#closing.signal]) })) {
        if (event.type === "flow_step") notices.update(token, event.flowStep);
      }
    } catch {
      // A failed request is reported with its result.
    }
    notices.close();
    this.#watched.delete(token);
  }

  /** Announces the first few requests of an ensemble that already wait for an event, such as those from a store. */
  async addWaiting(name: string): Promise<void> {
    const tokens = new Set((await this.search(name)).map(({ token }) => token));
    for (const token of [...tokens].slice(0, 5)) void this.add(name, token);
  }

  /** What the watched requests of an ensemble wait for. */
  awaited(name: string): AwaitedEvent[] {
    return [...this.#watched].flatMap(([token, watched]) =>
      watched.name === name ? watched.notices.steps.awaited.map((type) => ({ token, type })) : [],
    );
  }

  /** What the latest requests of an ensemble wait for, whoever made them. With `conversation`, only those in it. */
  async search(name: string, conversation?: string): Promise<AwaitedEvent[]> {
    const { items } = await this.#session.troupe.requests(name, { limit: maxSearched });
    const wanted = items.filter((item) => isIn(conversation, item));
    return wanted.flatMap(({ token, steps }) => new OpenSteps(steps).awaited.map((type) => ({ token, type })));
  }

  /** Announces again what an ensemble's requests wait for, because the user has begun to wait for them. */
  remind(name: string): void {
    for (const watched of this.#watched.values()) if (watched.name === name) watched.notices.repeat();
  }

  /** Announces nothing of a request while `work` shows it. */
  async whileMuted(token: string, work: () => Promise<void>): Promise<void> {
    const notices = this.#watched.get(token)?.notices;
    if (notices) notices.isMuted = true;
    try {
      await work();
    } finally {
      if (notices) notices.isMuted = false;
    }
  }

  close(): void {
    this.#closing.abort();
  }
}
