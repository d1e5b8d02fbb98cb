import { computed, effect, untracked } from "@preact/signals";
import { forgetTurns, requestEnded, turnFinished, turnStarted } from "./activity.ts";
import { approvals, refreshApprovals } from "./approvals.ts";
import { refreshEnsemble, refreshEnsembles } from "./ensembles.ts";
import { pollRecent, reloadRecent, requestAccepted, requestSettled } from "./recent.ts";
import { connection, epoch, isVisible, troupe } from "./session.ts";

/** Keeps the page's state current: reads everything on connecting, and afterwards only what an event says has changed. */
export function followTroupe(): void {
  const shouldListen = computed(() => isVisible.value && connection.value !== "locked");
  effect(() => (shouldListen.value ? listen() : undefined));
  if ("replicas" in document.body.dataset) effect(() => (shouldListen.value ? poll() : undefined));
  effect(() => {
    if (epoch.value > 0) untracked(reload);
  });
}

const pollMs = 2000;

/** A server sends events only for the work that it does itself, so the other replicas' work has to be polled. */
function poll(): () => void {
  const timer = setInterval(() => {
    if (connection.peek() !== "open") return;
    refreshEnsembles();
    refreshApprovals();
    pollRecent();
  }, pollMs);
  return () => clearInterval(timer);
}

function reload(): void {
  forgetTurns();
  refreshEnsembles();
  refreshApprovals();
  reloadRecent();
}

function listen(): () => void {
  const changed = ({ ensemble }: { ensemble: string }) => refreshEnsemble(ensemble);
  const subscriptions = [
    troupe.on("ensemble.started", refreshEnsembles),
    troupe.on("ensemble.stopped", () => {
      refreshEnsembles();
      reloadRecent();
    }),
    troupe.on("ensemble.halted", changed),
    troupe.on("agent.phase", changed),
    // A warning may tell of an outage, which only the status shows.
    troupe.on("warning", ({ ensemble }) => ensemble !== undefined && refreshEnsemble(ensemble)),
    troupe.on("turn.started", turnStarted),
    troupe.on("turn.finished", turnFinished),
    troupe.on("approval.requested", refreshApprovals),
    troupe.on("approval.decided", refreshApprovals),
    troupe.on("request.accepted", (event) => {
      changed(event);
      if (event.kind !== "nested") requestAccepted(event);
    }),
    troupe.on("request.settled", (event) => {
      requestEnded(event);
      changed(event);
      if (event.kind !== "nested") requestSettled(event);
      // A request that is cancelled while it waits outside memory ends without an event for its turn.
      if (event.status === "failed" && approvals.peek().length > 0) refreshApprovals();
    }),
    // A failed or cancelled turn withdraws its pending approvals without an event, so the approvals are read again.
    troupe.on("turn.finished", ({ error }) => error && approvals.peek().length > 0 && refreshApprovals()),
  ];
  return () => {
    for (const unsubscribe of subscriptions) unsubscribe();
  };
}
