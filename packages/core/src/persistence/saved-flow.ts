import { EventInbox } from "../conversation/flow/event-inbox.ts";
import { FlowRun } from "../conversation/flow/flow-run.ts";
import { Journal } from "../conversation/flow/journal.ts";
import { addNestedSteps } from "../conversation/flow/timeline.ts";
import type { Request } from "../conversation/request.ts";
import type { LogEntry, SavedProgress } from "../store/saved.ts";
import { messageOf } from "../values/error.ts";
import { heapSizeOf } from "../values/heap-size.ts";
import { RequestLog } from "./request-log.ts";

/** Restores a request's flow, its early events and the steps of its nested flows. No code runs yet. */
export function restoreFlow(request: Request, progress: SavedProgress | undefined, log: LogEntry[]): void {
  if (log.length > 0) request.conversation.ensemble.services.memory.hold(request, heapSizeOf(log));
  const entries = log.filter((entry) => entry.type !== "turn");
  if (progress?.flow) request.flow = new FlowRun(request, new Journal(request, entries), progress.flow.emitCount);
  if (entries.some(({ type }) => type === "event")) request.events = new EventInbox(request, entries);
  const nestedSteps = nestedStepsIn(log);
  if (nestedSteps.length > 0) request.nestedSteps = nestedSteps;
}

const nestedStepsIn = (log: LogEntry[]) => log.flatMap((entry) => (entry.type === "nestedSteps" ? entry.steps : []));

/** Keeps the steps of a nested flow in the timeline, when the recovered `request` has settled before resuming that flow. */
export function keepUnresumedSteps(request: Request, rows: string[]): void {
  const { clock, ensemble } = request.conversation;
  try {
    const log = RequestLog.read(rows);
    const journal = new Journal(
      request,
      log.filter((entry) => entry.type !== "turn"),
    );
    journal.cancelOpen(clock.now());
    const steps = [...journal.calls.map(({ step }) => step), ...nestedStepsIn(log)];
    if (steps.length > 0) addNestedSteps(request.parent?.request ?? request, steps);
  } catch (thrown) {
    const message = `The record of ${request.token} lacks the steps of a nested flow, whose log is damaged: ${messageOf(thrown)}`;
    ensemble.services.telemetry.warn(ensemble.name, message);
  }
}

/** Replays the flow of a restored request, unless it has already returned and its reply is with the output guards. */
export function resumeFlow({ flow, guards }: Request): void {
  if (guards?.isChecking) flow?.stop();
  else flow?.resume();
}
