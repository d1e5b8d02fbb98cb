import { randomBytes } from "node:crypto";

/** A random prefix and a counter: short enough to type, and an old token is recognized without being remembered. */
export class Tokens {
  prefix = `${randomBytes(5).toString("hex")}-`;
  count = 0;

  next(): string {
    return this.prefix + ++this.count;
  }

  wasIssued(token: string): boolean {
    const number = token.startsWith(this.prefix) ? token.slice(this.prefix.length) : "";
    return /^[1-9]\d*$/.test(number) && Number(number) <= this.count;
  }
}

/** Its place in its ensemble's order of acceptance. */
export const numberOf = (token: string): number => Number(token.slice(token.lastIndexOf("-") + 1)) || 0;
