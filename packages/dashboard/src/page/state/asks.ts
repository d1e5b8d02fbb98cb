import { type Signal, signal } from "@preact/signals";
import { type Prompt, type RequestOptions, TroupeError } from "troupe/client";
import { type Run, runOf, withEvent, withFailure } from "../run/run.ts";
import { coalesce } from "./coalesce.ts";
import { failureOf, troupe } from "./session.ts";

/** A request that was made on this page. */
export interface Ask {
  id: number;
  run: Signal<Run>;
  cancel(): void;
  repeat(): void;
}

/** Each holds one of the browser's six connections, and the rest of the page needs two. */
const maxOpen = 4;
const maxSettled = 20;

/** Newest first. */
export const asks = signal<readonly Ask[]>([]);
let lastId = 0;

const isOpen = ({ run }: Ask) => !run.peek().reply && !run.peek().error;

// Leaving closes the streams, which cancels their requests.
addEventListener("beforeunload", (event) => {
  if (asks.peek().some(isOpen)) event.preventDefault();
});

export function ask(ensemble: string, prompt: Prompt, options: RequestOptions<never>): void {
  if (asks.value.filter(isOpen).length >= maxOpen) {
    throw new TroupeError("overloaded", `This page has ${maxOpen} requests open. Wait for one, or cancel it.`);
  }
  const controller = new AbortController();
  const run = signal<Run>({ ensemble, prompt, turns: [] });
  const earlier = asks.value.filter((other, index) => index < maxSettled || isOpen(other));
  const repeat = () => ask(ensemble, prompt, options);
  asks.value = [{ id: ++lastId, run, cancel: () => controller.abort(), repeat }, ...earlier];
  follow(run, { ...options, signal: controller.signal });
}

/** A stream and not a tell, whose result would turn up in the `drain` of some program. */
async function follow(shown: Signal<Run>, options: RequestOptions<never>): Promise<void> {
  let run = shown.peek();
  const show = coalesce(50, () => {
    shown.value = run;
  });
  try {
    for await (const event of troupe.stream(run.ensemble, run.prompt, options)) {
      run = withEvent(run, event);
      show();
    }
  } catch (thrown) {
    run = withFailure(run, options.signal?.aborted ? cancelled : explained(failureOf(thrown)));
  }
  shown.value = run;
  if (run.token === undefined) return;
  // The record adds times and prompts. Without it, what was streamed stays.
  const record = await troupe.request(run.ensemble, run.token).catch(() => undefined);
  if (!record || record.status === "pending") return;
  run = withReasoning(runOf(run.ensemble, record), run);
  shown.value = run;
}

const cancelled = new TroupeError("cancelled", "You cancelled it.");

/** The client's own advice is meant for programs. With an `agent`, it is a provider that could not be reached. */
const explained = (error: TroupeError) =>
  error.code === "connection" && error.agent === undefined
    ? error.with({ message: "The page lost its connection to the server, which ends the request." })
    : error;

/** Reasoning is streamed, and never recorded. */
function withReasoning(recorded: Run, streamed: Run): Run {
  const unmatched = [...streamed.turns];
  const turns = recorded.turns.map((turn) => {
    const index = unmatched.findIndex(({ agent }) => agent === turn.agent);
    const [same] = index < 0 ? [] : unmatched.splice(index, 1);
    return { ...turn, reasoning: same?.reasoning };
  });
  return { ...recorded, turns };
}
