import { type Cost, conversationKeyOf, type RequestRow, type Usage, type Write } from "@troupe/core";
import { conversationIdOf, idOf, pathOf } from "./ids.ts";

export interface Spent {
  usage: Usage;
  cost: Cost | null;
}

interface Edits {
  path: string;
  key: string | undefined;
  edits: string;
}

type StoredRequest = ReturnType<typeof columnsOf> & { entry?: string };

export function columnsOf(row: RequestRow) {
  return {
    ensemble: idOf(row.ensemble),
    number: row.number,
    token: row.token,
    conversation: idOf(row.conversation),
    address: row.conversation,
    lease: row.outcome === null ? conversationIdOf(conversationKeyOf(row)) : undefined,
    key_id: row.idempotencyKey === null ? undefined : idOf(row.idempotencyKey),
    idempotency_key: row.idempotencyKey ?? undefined,
    prompt_digest: row.promptDigest ?? undefined,
    collected: row.collected,
    settled_at: row.settledAt === null ? undefined : Math.floor(row.settledAt),
    outcome: row.outcome ?? undefined,
    with_conversation: row.suspension?.withConversation,
    wake_at: row.suspension?.wakeAt ?? undefined,
  };
}

/** Turns writes into the argument of the SQL function `write_rows`, which has one list for each kind of change. */
export class RowChanges {
  /** The requests that these changes settle. */
  readonly settled: { ensemble: string; number: number }[] = [];
  readonly #deletedTrees: string[] = [];
  readonly #deletedDocuments: string[] = [];
  readonly #edits: Edits[] = [];
  readonly #deletedConversations: object[] = [];
  readonly #conversations = new Map<string, object>();
  readonly #requests = new Map<string, StoredRequest>();
  readonly #approvals = new Map<string, object>();
  readonly #ensembles = new Map<string, object>();
  readonly #kv = new Map<string, object>();
  readonly #spending = new Map<string, string>();
  readonly #addSpending: (ensemble: string, spent: Spent) => Spent;

  /** `addSpending` adds to the totals of the ensemble with this id, and returns them. */
  constructor(addSpending: (ensemble: string, spent: Spent) => Spent) {
    this.#addSpending = addSpending;
  }

  /** Adds the writes of one conversation, or those that belong to none. */
  add(writes: Write[]): void {
    const edits: Edits[] = [];
    for (const write of writes) this.#add(write, edits);
    for (const one of edits) this.#edits.push(one);
  }

  toJSON(): object {
    const list = <Item>(items: Iterable<Item>) => {
      const all = [...items];
      return all.length > 0 ? all : undefined;
    };
    return {
      deletedTrees: list(this.#deletedTrees),
      deletedDocuments: list(this.#deletedDocuments),
      edits: list(this.#edits),
      deletedConversations: list(this.#deletedConversations),
      conversations: list(this.#conversations.values()),
      requests: list(this.#requests.values()),
      approvals: list(this.#approvals.values()),
      spending: this.#spending.size > 0 ? Object.fromEntries(this.#spending) : undefined,
      ensembles: list(this.#ensembles.values()),
      kv: list(this.#kv.values()),
    };
  }

  #add({ call, args }: Write, edits: Edits[]): unknown {
    const dropEdits = (isDeleted: (path: string) => boolean) =>
      edits.push(...edits.splice(0).filter(({ path }) => !isDeleted(path)));
    switch (call) {
      case "appendEdits": {
        const path = pathOf(args[0]);
        return edits.push({ path, key: path === args[0] ? undefined : JSON.stringify(args[0]), edits: args[1] });
      }
      case "deleteDocument": {
        const gone = pathOf(args[0]);
        dropEdits((path) => path === gone);
        return this.#deletedDocuments.push(gone);
      }
      case "deleteTree": {
        const root = pathOf(args[0]);
        dropEdits((path) => path.startsWith(root));
        return this.#deletedTrees.push(root);
      }
      case "putConversation": {
        const [{ ensemble, id: address, key, usedAt, busy }] = args;
        const id = pathOf(key);
        return this.#conversations.set(id, {
          id,
          ensemble: idOf(ensemble),
          address,
          used_at: Math.floor(usedAt),
          busy,
        });
      }
      case "deleteConversation": {
        const [ensemble, address] = args;
        const id = conversationIdOf({ ensemble, address, ephemeral: false });
        this.#conversations.delete(id);
        return this.#deletedConversations.push({ id, ensemble: idOf(ensemble), conversation: idOf(address) });
      }
      case "putRequest": {
        const row = columnsOf(args[0]);
        if (row.outcome !== undefined) this.settled.push(row);
        // History is in the order of the rows, so a row that is written again moves to the end.
        this.#requests.delete(`${row.number} ${row.ensemble}`);
        return this.#requests.set(`${row.number} ${row.ensemble}`, row);
      }
      case "addHistory": {
        const [ensemble, , number, entry] = args;
        const row = this.#requests.get(`${number} ${idOf(ensemble)}`);
        if (!row) throw new Error("A history entry must be written together with its request");
        return Object.assign(row, { entry });
      }
      case "putApprovals": {
        const [ensemble, number, approvals] = args;
        return this.#approvals.set(`${number} ${ensemble}`, { ensemble: idOf(ensemble), number, approvals });
      }
      case "addSpending": {
        const [id, usage, cost] = [idOf(args[0]), args[1], args[2]];
        return this.#spending.set(id, JSON.stringify(this.#addSpending(id, { usage, cost })));
      }
      case "setProvenance":
        return this.#ensembles.set(args[0], { id: idOf(args[0]), name: args[0], ...args[1] });
      case "shelve":
        return this.#kv.set(args[0], { id: idOf(args[0]), value: args[1], used_at: Math.floor(args[2]) });
      case "markCollected":
        throw new Error("On a shared store, only the catalog collects results");
    }
  }
}
