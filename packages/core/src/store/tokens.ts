import { randomBytes } from "node:crypto";

/** A random prefix and a counter: short enough to type, and an old token is recognized without being remembered. */
export class Tokens {
  prefix = `${randomBytes(5).toString("hex")}-`;
  count = 0;
  #branch = "";

  /** Sets the tokens from here on apart from any that were counted on from the same point, as after a backup was made. */
  branchOff(): void {
    this.#branch = `${randomBytes(3).toString("hex")}-`;
  }

  next(): string {
    return this.prefix + this.#branch + ++this.count;
  }

  wasIssued(token: string): boolean {
    const rest = token.startsWith(this.prefix) ? token.slice(this.prefix.length) : "";
    return /^(?:[0-9a-f]{6}-)?[1-9]\d*$/.test(rest) && numberOf(token) <= this.count;
  }
}

/** Its place in its ensemble's order of acceptance. */
export const numberOf = (token: string): number => Number(token.slice(token.lastIndexOf("-") + 1)) || 0;
