import { isDeepStrictEqual } from "node:util";
import type { Client, Tool as ListedTool } from "@modelcontextprotocol/client";

/**
 * Keeps a connected server's list of tools up to date. An older server announces a change unasked.
 * From revision 2026-07-28, a list expires after its `ttlMs`, and changes are announced only to a subscriber.
 */
export class ToolList {
  readonly #client: Client;
  #listing: Promise<ListedTool[]> | undefined;
  #latest: ListedTool[] = [];
  #outdated = true;
  #subscribed = false;

  constructor(client: Client) {
    this.#client = client;
    client.setNotificationHandler("notifications/tools/list_changed", () => this.#invalidate());
  }

  /** Returns the tools. The array keeps its identity until the tools change, so callers can cache by it. */
  current(): Promise<ListedTool[]> {
    this.#listing ??= this.#load();
    return this.#listing;
  }

  async #load(): Promise<ListedTool[]> {
    const expires = this.#client.getProtocolEra() === "modern";
    if (expires) void this.#subscribe();
    const cacheMode = this.#outdated ? "refresh" : "use";
    this.#outdated = false;
    const { tools } = await this.#client.listTools(undefined, { cacheMode });
    // The SDK's cache knows when the list expires, so each turn asks it.
    if (expires) this.#listing = undefined;
    if (!isDeepStrictEqual(tools, this.#latest)) this.#latest = tools;
    return this.#latest;
  }

  /** Subscribes to changes in the background. Changes can be missed before and after, so the list is reloaded at both. */
  async #subscribe(): Promise<void> {
    if (this.#subscribed || !this.#client.getServerCapabilities()?.tools?.listChanged) return;
    this.#subscribed = true;
    // If the server refuses, the list's expiry still applies, and the next turn asks again.
    const subscription = await this.#client.listen({ toolsListChanged: true }).catch(() => undefined);
    if (subscription) {
      this.#invalidate();
      await subscription.closed;
      this.#invalidate();
    }
    this.#subscribed = false;
  }

  #invalidate(): void {
    this.#outdated = true;
    this.#listing = undefined;
  }
}
