import { abortable } from "@troupe/core";

interface Named {
  /** The ensemble's id. */
  ensemble: string;
  number: number;
}

const nameOf = ({ ensemble, number }: Named) => `${number} ${ensemble}`;

/** The requests whose end this replica's callers are waiting for. Each poll asks which of them have settled. */
export class AwaitedRequests {
  readonly #awaited = new Map<string, { request: Named; waiters: Set<(error?: unknown) => void> }>();

  get size(): number {
    return this.#awaited.size;
  }

  list(): Named[] {
    return [...this.#awaited.values()].map(({ request }) => request);
  }

  async wait(request: Named, signal: AbortSignal): Promise<void> {
    const name = nameOf(request);
    const awaited = this.#awaited.get(name) ?? { request, waiters: new Set() };
    this.#awaited.set(name, awaited);
    let waiter = (_error?: unknown) => {};
    const settled = new Promise<void>((resolve, reject) => {
      waiter = (error) => (error ? reject(error) : resolve());
    });
    awaited.waiters.add(waiter);
    try {
      await abortable(settled, signal);
    } finally {
      awaited.waiters.delete(waiter);
      if (awaited.waiters.size === 0) this.#awaited.delete(name);
    }
  }

  settled(requests: Named[]): void {
    if (this.#awaited.size === 0) return;
    for (const request of requests) for (const waiter of this.#awaited.get(nameOf(request))?.waiters ?? []) waiter();
  }

  failAll(error: unknown): void {
    for (const { waiters } of this.#awaited.values()) for (const waiter of waiters) waiter(error);
  }
}
