import type { StoreListener } from "@troupe/core/replica";
import type { AwaitedRequests } from "./awaited-requests.ts";
import type { Batch, News, Receipt } from "./batch.ts";
import { idOf } from "./ids.ts";
import type { Leases } from "./leases.ts";
import type { Outbox } from "./outbox.ts";
import type { PollTimer } from "./poll-timer.ts";
import type { ReceivedCommands } from "./received-commands.ts";

interface PollerParts {
  leases: Leases;
  outbox: Outbox;
  received: ReceivedCommands;
  awaited: AwaitedRequests;
  timer: PollTimer;
}

/** Puts together the poll that a batch carries, and passes on what the database answers. */
export class Poller {
  readonly #parts: PollerParts;
  /** No more unowned work is asked for until the last poll's is in memory, where the replica's limits can count it. */
  #isLoadingDue = false;
  #ensemblesVersion: number | undefined;

  constructor(parts: PollerParts) {
    this.#parts = parts;
  }

  /** Call after the batch's replies and releases have been taken. */
  poll(replica: StoreListener): Batch["poll"] {
    const names = replica.wanted();
    const withRoom = this.#isLoadingDue ? undefined : names?.filter((name) => replica.hasRoom(name));
    return {
      wanted: names?.map(idOf),
      withRoom: withRoom?.map(idOf) ?? [],
      received: this.#parts.received.ids(),
      awaited: this.#parts.awaited.list(),
      now: Math.floor(replica.now()),
    };
  }

  /** `replica` is absent before it has connected, and while the store closes. */
  deliver({ taken, news }: Receipt, { poll }: Batch, replica: StoreListener | undefined): void {
    const loaded = this.#parts.leases.received(taken, replica);
    if (news) this.#deliverNews(news, replica);
    if (!poll?.withRoom.length || taken.length === 0) return;
    this.#isLoadingDue = true;
    void loaded.then((count) => {
      this.#isLoadingDue = false;
      // More work may be waiting.
      if (count > 1) this.#parts.timer.pollNow();
    });
  }

  #deliverNews(news: News, replica: StoreListener | undefined): void {
    const { commands, withdrawn, messages, settled, toWake, ensemblesVersion } = news;
    const { leases, outbox, received, awaited, timer } = this.#parts;
    outbox.deliver(messages);
    awaited.settled(settled);
    if (!replica) return;
    for (const id of withdrawn) received.withdrawn(id);
    for (const { id, lease: leaseId, body } of commands) {
      const lease = leases.find(leaseId);
      if (lease) replica.onCommand(received.add(id, lease, body));
    }
    if (commands.length + messages.length > 0) timer.noteTraffic();
    // A poll returns only so much, and no notification comes for the rest.
    if (mayHaveMore(commands) || mayHaveMore(messages)) timer.pollNow();
    if (toWake.length > 0)
      for (const name of replica.wanted() ?? []) if (toWake.includes(idOf(name))) replica.onWakeTime(name);
    if (ensemblesVersion !== this.#ensemblesVersion) replica.onEnsemblesChanged();
    this.#ensemblesVersion = ensemblesVersion;
    leases.offerQuiet(replica);
  }
}

const mayHaveMore = (rows: { body: string }[]) =>
  rows.length >= 200 || rows.reduce((sum, { body }) => sum + body.length, 0) > 4_000_000;
