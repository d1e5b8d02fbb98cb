import { TroupeError } from "../error.ts";
import { compareNames } from "../name.ts";
import { defaultConversation } from "../request-options.ts";
import type { Page } from "../status.ts";
import { Conversation, type ConversationKind } from "./conversation.ts";
import type { Ensemble } from "./ensemble.ts";

/** The live instances of one ensemble. */
export class Conversations {
  readonly #ensemble: Ensemble;
  readonly #byId = new Map<string, Conversation>();
  /** Throwaway and nested ones, which no caller can address. */
  readonly #unlisted = new Set<Conversation>();
  readonly #lapses = new Map<Conversation, () => void>();

  constructor(ensemble: Ensemble) {
    this.#ensemble = ensemble;
  }

  get count(): number {
    return this.#byId.size;
  }

  all(): Conversation[] {
    return [...this.#byId.values(), ...this.#unlisted];
  }

  find(id = defaultConversation): Conversation | undefined {
    return this.#byId.get(id);
  }

  open(id = defaultConversation): Conversation {
    const conversation = this.#byId.get(id) ?? this.#create(id, id === defaultConversation ? "default" : "named");
    this.touch(conversation);
    return conversation;
  }

  openEphemeral(token: string): Conversation {
    return this.#create(token, "ephemeral");
  }

  openNested(parentId: string): Conversation {
    return this.#create(parentId, "nested");
  }

  /** Starts its time to live anew. */
  touch(conversation: Conversation): void {
    const { conversationTtlMs } = this.#ensemble.limits;
    if (conversationTtlMs === Infinity || this.#byId.get(conversation.id) !== conversation) return;
    this.#lapses.get(conversation)?.();
    const lapse = () => {
      const busy = conversation.requests.size > 0 || conversation.seats().some((seat) => seat.agent?.activity);
      if (busy) this.touch(conversation);
      else
        conversation.stop(
          new TroupeError("stopped", `The conversation "${conversation.id}" was idle, and has lapsed.`),
        );
    };
    this.#lapses.set(
      conversation,
      conversation.clock.after(Math.max(conversationTtlMs, 1), lapse, { keepAlive: false }),
    );
  }

  forget(conversation: Conversation): void {
    if (!this.#unlisted.delete(conversation)) this.#byId.delete(conversation.id);
    this.#lapses.get(conversation)?.();
    this.#lapses.delete(conversation);
  }

  page(limit: number, after?: string): Page<string> {
    const ids = [...this.#byId.keys()]
      .filter((id) => after === undefined || compareNames(id, after) > 0)
      .sort(compareNames);
    const items = ids.slice(0, limit);
    return ids.length > limit ? { items, next: items.at(-1) } : { items };
  }

  #create(id: string, kind: ConversationKind): Conversation {
    const { name, limits } = this.#ensemble;
    if (this.#byId.size + this.#unlisted.size >= limits.maxConversations) {
      const advice = "Reset those that are finished, or set limits.conversationTtlMs.";
      throw new TroupeError(
        "overloaded",
        `"${name}" has ${limits.maxConversations} conversations, which is its limit. ${advice}`,
      );
    }
    const conversation = new Conversation(this.#ensemble, id, kind);
    if (kind === "default" || kind === "named") this.#byId.set(id, conversation);
    else this.#unlisted.add(conversation);
    return conversation;
  }
}
