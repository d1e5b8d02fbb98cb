/** The agents and ensembles that have been told to stop, and have not finished yet. */
export class Shutdowns {
  readonly #outer: Shutdowns | undefined;
  readonly #underWay = new Set<Promise<unknown>>();
  #justBegun: Promise<unknown>[] | undefined;

  /** Every shutdown that is tracked here is also tracked by `outer`. */
  constructor(outer?: Shutdowns) {
    this.#outer = outer;
  }

  get isEmpty(): boolean {
    return this.#underWay.size === 0;
  }

  track(shutdown: Promise<unknown>): Promise<unknown> {
    const tracked = (this.#outer?.track(shutdown) ?? shutdown).finally(() => this.#underWay.delete(tracked));
    this.#underWay.add(tracked);
    this.#justBegun?.push(tracked);
    return tracked;
  }

  /** Runs `stop`, and waits only for the shutdowns that begin during that call. */
  begunBy(stop: () => void): Promise<unknown> {
    const begun = this.#justBegun ?? [];
    const before = this.#justBegun;
    const from = begun.length;
    this.#justBegun = begun;
    try {
      stop();
    } finally {
      this.#justBegun = before;
    }
    return Promise.all(begun.slice(from));
  }

  async allEnded(): Promise<void> {
    while (this.#underWay.size > 0) await Promise.all(this.#underWay);
  }
}
