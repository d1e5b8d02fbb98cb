import { setTimeout as sleep } from "node:timers/promises";
import { seeded } from "../seeded.mjs";

/** Every ten faults are these, in a seeded order. */
const DECK = [
  ...["kill", "kill", "kill", "short freeze", "long freeze"],
  ...["lost acknowledgement", "lost acknowledgement", "lost acknowledgement", "fast restart", "immediate restart"],
];
/** Statements that carry a step's result, a new request, an event, and anything at all. */
const STATEMENTS = [/stamp-\d/, /stamp-\d/, /req-\d/, /event-\d/, /./s];
/** Far beyond any limit, so that only a run that is stuck ends here. */
const PATIENCE_MS = 120_000;

export async function until(what, holds) {
  const deadline = performance.now() + PATIENCE_MS;
  while (!(await holds())) {
    if (performance.now() > deadline) throw new Error(`Gave up waiting until ${what}`);
    await sleep(20);
  }
}

/** Does harm to the replicas, their network and their database. */
export class Faults {
  /** `{kind, at, replica, recoveryMs}` for each fault so far. */
  log = [];
  #world;
  #random;
  #longFreeze = Promise.resolve();

  /** `world` has `replicas`, `proxies`, `postgres`, `witness`, `load` and `replace(place)`. */
  constructor(world, seed) {
    this.#world = world;
    this.#random = seeded(`${seed}/faults`);
  }

  /** Causes `count` faults. A long freeze lasts while the next faults happen. Each ten are followed by a silent network. */
  async run(count) {
    const decks = Array.from({ length: Math.ceil(count / DECK.length) }, () => this.#random.shuffled(DECK));
    for (const [index, kind] of decks.flat().slice(0, count).entries()) {
      await sleep(this.#random.between(200, 1000));
      await this.cause(kind);
      if (index % DECK.length === DECK.length - 1) await this.cause("black hole");
    }
    await this.thawed();
  }

  /** Resolves when no long freeze is under way. */
  thawed() {
    return this.#longFreeze;
  }

  async cause(kind) {
    if (kind === "long freeze") await this.#longFreeze;
    const fault = { kind, at: performance.now() };
    this.log.push(fault);
    if (kind.endsWith("restart")) return this.#world.postgres.restart(kind.split(" ")[0]);
    if (kind === "lost acknowledgement") return this.#loseAcknowledgements();
    if (kind === "black hole") return this.#blackHole();
    return this.#interrupt(fault);
  }

  #anyPlace() {
    const { replicas } = this.#world;
    return this.#random.pick([...replicas.keys()].filter((place) => replicas[place].state === "up"));
  }

  /** One replica loses the acknowledgements of several commits. A retry may be among them. */
  async #loseAcknowledgements() {
    const proxy = this.#world.proxies[this.#anyPlace()];
    for (const pattern of this.#random.shuffled(STATEMENTS)) {
      const lost = proxy.loseAcknowledgement(pattern).then(() => true);
      // This replica may have no such statement to send for a while.
      if (!(await Promise.race([lost, sleep(1500)]))) await proxy.loseAcknowledgement();
    }
  }

  async #blackHole() {
    const place = this.#anyPlace();
    const from = performance.now();
    const restore = this.#world.proxies[place].blackHole();
    await sleep(this.#random.between(1000, 6000));
    this.#world.replicas[place].pauses.push({ from, to: performance.now() });
    restore();
  }

  /** Kills or freezes a replica at a moment when it has a step under way. */
  async #interrupt(fault) {
    const { replicas, witness } = this.#world;
    const order = this.#random.shuffled([...replicas.keys()]);
    const stepsAt = (place) => [...witness.open].filter(({ replica }) => replica === replicas[place].name);
    const busyPlace = () => order.find((each) => replicas[each].state === "up" && stepsAt(each).length > 0);
    await until("a replica has a step under way", () => busyPlace() !== undefined);
    const place = busyPlace();
    const victim = replicas[place];
    Object.assign(fault, { at: performance.now(), replica: victim.name });
    if (fault.kind === "short freeze") {
      victim.freeze();
      await sleep(this.#random.between(200, 3000));
      return victim.thaw();
    }

    const recovered = this.#recovery(fault, victim, stepsAt(place));
    if (fault.kind === "kill") {
      await victim.kill();
      await Promise.all([recovered, this.#world.replace(place)]);
      return;
    }
    victim.freeze();
    // The replica wakes only when others have its work, and then still believes that the work is its own.
    this.#longFreeze = recovered.finally(() => victim.thaw());
    // `run` awaits it later, and reports a failure then.
    this.#longFreeze.catch(() => {});
  }

  /** Measures how long it takes until each request with one of the interrupted `steps` takes another step, or settles. */
  async #recovery(fault, victim, steps) {
    const { witness, load } = this.#world;
    const waiting = new Set(steps.map(({ request }) => request));
    const onAttempt = ({ request, replica }) => {
      if (replica !== victim.name) waiting.delete(request);
    };
    witness.on("attempt", onAttempt);
    const isOver = (prompt) => load.requests.get(prompt).settledAt;
    try {
      await until(`${[...waiting]} went on after the ${fault.kind} of ${victim.name}`, () =>
        [...waiting].every(isOver),
      );
    } finally {
      witness.off("attempt", onAttempt);
    }
    fault.recoveryMs = Math.round(performance.now() - fault.at);
  }
}
