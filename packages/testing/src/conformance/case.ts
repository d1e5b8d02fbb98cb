import assert from "node:assert/strict";
import { setTimeout as pause } from "node:timers/promises";
import { type ErrorCode, TroupeError } from "@troupe/core";

/** One test of a suite, for any test runner. `run` rejects if the subject does not conform. */
export interface ConformanceCase {
  name: string;
  run(): Promise<void>;
}

export async function failsAs(code: ErrorCode, work: Promise<unknown>): Promise<TroupeError> {
  const error = await work.then(
    (value) => assert.fail(`expected a failure as ${code}, but got ${JSON.stringify(value)}`),
    (thrown: unknown) => thrown,
  );
  assert.ok(error instanceof TroupeError, `expected a TroupeError, but got ${error}`);
  assert.equal(error.code, code, error.message);
  return error;
}

/** Polls until `read` returns a truthy value, and returns that value. Another process may need time to show a change. */
export async function eventually<Value>(what: string, read: () => Value | Promise<Value>): Promise<NonNullable<Value>> {
  for (let tries = 0; tries < 2000; tries++) {
    const value = await read();
    if (value) return value;
    await pause(10);
  }
  assert.fail(`gave up waiting until ${what}`);
}

export async function eventsOf<Event>(stream: AsyncIterable<Event>): Promise<Event[]> {
  const events: Event[] = [];
  for await (const event of stream) events.push(event);
  return events;
}

export function casesOf<Subject>(
  checks: Record<string, (subject: Subject) => Promise<void>>,
  within: (check: (subject: Subject) => Promise<void>) => Promise<void>,
): ConformanceCase[] {
  return Object.entries(checks).map(([name, check]) => ({ name, run: () => within(check) }));
}
