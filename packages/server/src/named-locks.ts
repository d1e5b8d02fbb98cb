import { abortable, type ReplicaLock, type Replicas } from "@troupe/core";

const neverLost = new AbortController().signal;

/** Lets one caller at a time hold each name: in order of arrival in this process, and in any order among replicas. */
export class NamedLocks {
  readonly #queueTails = new Map<string, Promise<void>>();

  async take(name: string, replicas: Replicas | undefined, signal?: AbortSignal): Promise<ReplicaLock> {
    const ahead = this.#queueTails.get(name);
    let leaveQueue = () => {};
    const left = new Promise<void>((resolve) => (leaveQueue = resolve));
    const tail: Promise<void> = Promise.all([ahead, left]).then(() => {
      if (this.#queueTails.get(name) === tail) this.#queueTails.delete(name);
    });
    this.#queueTails.set(name, tail);
    try {
      if (ahead) await (signal ? abortable(ahead, signal) : ahead);
      const shared = await replicas?.lock(name, signal);
      const release = () => {
        shared?.release();
        leaveQueue();
      };
      return { lost: shared?.lost ?? neverLost, release };
    } catch (thrown) {
      leaveQueue();
      throw thrown;
    }
  }

  async during<Result>(name: string, replicas: Replicas | undefined, work: () => Promise<Result>): Promise<Result> {
    const { release } = await this.take(name, replicas);
    return work().finally(release);
  }
}
