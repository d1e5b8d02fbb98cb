import { useState } from "preact/hooks";
import type { Approval } from "troupe/client";
import { json, moment } from "../format.ts";
import { Empty } from "../parts/empty.tsx";
import { Failure } from "../parts/failure.tsx";
import { useFirst } from "../parts/use-first.tsx";
import { links } from "../route.ts";
import { approvals, approvalsFailure, refreshApprovals } from "../state/approvals.ts";
import { troupe } from "../state/session.ts";
import { useAction } from "../state/use-action.ts";

export function Approvals() {
  const [waiting, more] = useFirst(approvals.value, 25);
  return (
    <>
      <header class="title">
        <h1>Approvals</h1>
      </header>
      <Failure error={approvalsFailure.value}>
        <button type="button" onClick={refreshApprovals}>
          Try again
        </button>
      </Failure>
      {waiting.length === 0 && !approvalsFailure.value && (
        <Empty title="Nothing is waiting for you">
          Give a tool <code>needsApproval: true</code>, and its calls wait here until you decide.
        </Empty>
      )}
      <div class="run">
        {waiting.map((approval) => (
          <ApprovalCard key={approval.id} approval={approval} />
        ))}
      </div>
      {more}
    </>
  );
}

export function ApprovalCard({ approval }: { approval: Approval }) {
  const { id, tool, input, needs, agent, ensemble, token, requestedAt } = approval;
  const [note, setNote] = useState("");
  const { run, failure, isBusy } = useAction();
  const needsOutput = needs === "output";

  function decide(approve: boolean, { detail: clicks }: MouseEvent): void {
    // Ignore the second click of a double click, which would decide the next approval once it moves up into this place.
    if (clicks > 1) return;
    const decision = approve
      ? { approve, output: needsOutput ? note : undefined }
      : { approve, reason: note || undefined };
    run(() => troupe.decide(id, decision).finally(refreshApprovals));
  }

  return (
    <section class="card approval" aria-label={`Call to ${tool}`}>
      <header>
        <h3>
          {agent} {needsOutput ? "needs your answer to" : "wants to call"} <code>{tool}</code>
        </h3>
        <a class="quiet" href={links.request(ensemble, token)}>
          {ensemble} · {moment(requestedAt)}
        </a>
      </header>
      <pre>{json(input)}</pre>
      <div class="controls">
        <input
          aria-label={needsOutput ? "Result" : "Reason"}
          placeholder={needsOutput ? "The tool's result, or why you deny it" : "Reason, if you deny it"}
          value={note}
          onInput={(event) => setNote(event.currentTarget.value)}
        />
        <button type="button" aria-disabled={isBusy} onClick={(event) => decide(false, event)}>
          Deny
        </button>
        <button
          type="button"
          class="primary"
          disabled={needsOutput && !note}
          aria-disabled={isBusy}
          onClick={(event) => decide(true, event)}
        >
          {needsOutput ? "Answer" : "Approve"}
        </button>
      </div>
      <Failure error={failure} />
    </section>
  );
}
