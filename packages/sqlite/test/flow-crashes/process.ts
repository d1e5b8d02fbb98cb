import { setImmediate as nextEventLoopTurn } from "node:timers/promises";
import { free } from "@troupe/core";
import { longestStayMs } from "@troupe/core/engine-parts";
import { openStore } from "@troupe/sqlite";
import { specOf } from "../../../core/test/simulation/scenario.ts";
import { troupeOn } from "../crashes/troupe-on.ts";
import { periodMs, worldOf } from "./world.ts";

/** What the world outside the store knows before the first process. */
export const noPast = () => ({ now: 0, movesMade: 0, tokens: [], refusals: [], ended: new Map(), recorded: new Set() });

/** The callers' calls, by time. */
function movesOf({ requests, events }) {
  return [
    ...requests.map((options, request) => ({ type: "tell", at: request, request, options })),
    ...events.map((event, at) => ({
      ...event,
      type: "event",
      at: event.at + at,
      request: event.request % requests.length,
    })),
    ...requests.map((_, request) => ({ type: "cancel", at: 100 * periodMs + request, request })),
  ].sort((a, b) => a.at - b.at);
}

/**
 * When a member ends a turn, it takes its next ask while the flow reacts to the result. If that ends the flow, a nested flow
 * is cancelled either just before it begins or just after. Two undisturbed runs differ in this too.
 */
const lostATie = ({ flow, status, startedAt, endedAt }) => flow && status === "cancelled" && startedAt === endedAt;

/**
 * Plays a scenario on the store at `path`, from where `past` has got to, and returns what came of it. `onCommit` is
 * called after each commit, with what a process that was killed there would leave behind.
 */
export async function runProcess(scenario, path, past, onCommit) {
  const breaches = [];
  const check = (holds, breach) => holds || breaches.push(breach);
  const timers = new Set();
  let quietTurns = 0;
  const clock = {
    now: () => past.now,
    after(ms, callback) {
      // After two crashes, requests start one at a time. That takes no time here: work that started late would end late,
      // and could rightly lose a race that it wins in the undisturbed run.
      const timer = { at: ms === longestStayMs ? 0 : past.now + ms, callback };
      timers.add(timer);
      quietTurns = 0;
      return () => void timers.delete(timer);
    },
  };
  async function untilQuiet() {
    for (quietTurns = 0; quietTurns < 5 && breaches.length === 0; quietTurns++) await nextEventLoopTurn();
  }

  let isOver = false;
  const store = openStore(path);
  const commit = store.commit.bind(store);
  store.commit = async (commits) => {
    const fenced = await commit(commits);
    quietTurns = 0;
    for (const stamp of JSON.stringify(commits).match(/#\d+#/g) ?? []) past.recorded.add(stamp);
    if (!isOver) onCommit(past);
    return fenced;
  };

  const world = worldOf(clock, past, check);
  const specs = scenario.ensembles.map((ensemble, index) => specOf(ensemble, index, world.agentOf, clock, world));
  const ensembles = Object.fromEntries(specs.map(({ name, ...spec }) => [name, spec]));
  const { name } = specs.at(-1);
  const troupe = await troupeOn(
    store,
    { ensembles, limits: { maxConversations: scenario.maxConversations } },
    { clock },
  );
  troupe.on("warning", ({ message }) => check(message.includes("sent early"), `warning: ${message}`));
  troupe.on("turn.event", ({ event: { type, data } }) => {
    if (type !== "data") return;
    check(!(past.ended.get(data) < past.now), `${data} was emitted again`);
    past.ended.set(data, past.now);
  });

  async function make({ type, request, options, ...event }) {
    const [marker, token] = [`«${request}»`, past.tokens[request]];
    if (type === "tell") past.tokens[request] = await troupe.tell(name, marker, { ...options, idempotencyKey: marker });
    else if (type === "cancel") await troupe.cancel(name, token);
    else {
      past.isSending = true;
      await troupe
        .sendEvent(name, token, event.name, { from: `${marker} ${event.at}`, fits: event.fits })
        .catch(({ code }) => code === "not_found" || past.refusals.push(`${event.at} ${code}`));
      past.isSending = false;
    }
  }

  let happeningCount = 0;
  const moves = movesOf(scenario);
  while (past.movesMade < moves.length) {
    await untilQuiet();
    check(++happeningCount < 5000, "the flows never end");
    if (breaches.length > 0) break;
    const move = moves[past.movesMade];
    const [timer] = [...timers].filter(({ at }) => at <= move.at).sort((a, b) => a.at - b.at);
    past.now = Math.max(past.now, (timer ?? move).at);
    if (timers.delete(timer)) timer.callback();
    else await make(move).then(() => past.movesMade++);
  }
  await untilQuiet();

  isOver = true;
  if (breaches.length > 0) return troupe.close().then(() => ({ breaches }));
  const requests = [];
  for (const token of past.tokens) {
    const { status, reply, error } = await troupe.poll(name, token);
    // A turn that began after the last commit leaves no trace, so its request may fail with no partial work. That costs nothing.
    const { text, usage, cost = free, durationMs } = reply ?? error?.partial ?? {};
    const { steps = [] } = await troupe.request(name, token);
    const timeline = steps
      .filter((step) => step.name !== "added" && !lostATie(step))
      .map((step) => [step.flow, step.kind, step.name, step.status, step.startedAt, step.endedAt].join(" "));
    requests.push({
      status,
      text: reply ? text : error?.code,
      tokens: usage?.inputTokens ?? 0,
      cost,
      durationMs,
      timeline: timeline.sort(),
    });
  }
  const { usage, queued, running } = await troupe.status(name);
  await troupe.close();
  return { breaches, requests, refusals: past.refusals, totalTokens: usage.inputTokens, open: queued + running };
}
