import type { ConversationRow, EnsembleRow, RequestRow, Write } from "@troupe/core";

/** All that one conversation needs to go on. Its results and history are kept apart, and not loaded. */
export interface SavedTables {
  ensembles: EnsembleRow[];
  conversation?: ConversationRow;
  open: RequestRow[];
  documents: [key: string, edits: string[]][];
}

/** The rows and documents of one conversation, in memory. */
export class Tables {
  readonly ensembles: Map<string, EnsembleRow>;
  readonly requests: Map<number, RequestRow>;
  readonly documents: Map<string, string[]>;
  conversation: ConversationRow | undefined;
  /** Of all its documents. */
  bytes = 0;

  constructor({ ensembles, conversation, open, documents }: SavedTables) {
    this.ensembles = new Map(ensembles.map((row) => [row.name, row]));
    this.requests = new Map(open.map((row) => [row.number, row]));
    this.documents = new Map(documents.map(([key, edits]) => [key, [...edits]]));
    this.conversation = conversation;
    for (const [, edits] of documents) this.bytes += bytesOf(edits);
  }

  get open(): RequestRow[] {
    return [...this.requests.values()].filter(({ outcome }) => outcome === null);
  }

  snapshot(): SavedTables {
    return {
      ensembles: [...this.ensembles.values()],
      conversation: this.conversation,
      open: this.open,
      documents: [...this.documents],
    };
  }

  /** With the requests that have settled, since a repeat of one may have been posted before its result was on record. */
  copy(): Tables {
    const copy = new Tables(this.snapshot());
    for (const [number, row] of this.requests) copy.requests.set(number, row);
    return copy;
  }

  apply({ call, args }: Write): void {
    switch (call) {
      case "putEnsemble":
        this.ensembles.set(args[0].name, args[0]);
        break;
      case "putRequest":
        this.requests.set(args[0].number, args[0]);
        break;
      case "putConversation":
        this.conversation = args[0];
        break;
      case "deleteConversation":
        this.conversation = undefined;
        break;
      case "appendEdits":
        this.documents.set(args[0], [...(this.documents.get(args[0]) ?? []), args[1]]);
        this.bytes += bytesOf([args[1]]);
        break;
      case "deleteDocument":
        this.#delete(args[0]);
        break;
      case "deleteTree":
        for (const key of this.documents.keys()) if (key.startsWith(args[0])) this.#delete(key);
        break;
    }
  }

  #delete(key: string): void {
    this.bytes -= bytesOf(this.documents.get(key) ?? []);
    this.documents.delete(key);
  }
}

const bytesOf = (edits: string[]) => edits.reduce((sum, edit) => sum + Buffer.byteLength(edit), 0);
