import { Tally } from "../platform/tally.ts";
import type { Request } from "./request.ts";

/** A set of requests that knows how many of them each tenant has. */
export class RequestSet {
  readonly count = new Tally();
  readonly #requests = new Set<Request>();

  add(request: Request): void {
    if (this.#requests.has(request)) return;
    this.#requests.add(request);
    this.count.add(request.conversation.tenant, 1);
  }

  delete(request: Request): void {
    if (this.#requests.delete(request)) this.count.add(request.conversation.tenant, -1);
  }
}
