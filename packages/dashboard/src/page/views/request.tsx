import type { RequestRecord } from "troupe/client";
import { moment } from "../format.ts";
import { Empty } from "../parts/empty.tsx";
import { Failure } from "../parts/failure.tsx";
import { PromptView } from "../parts/prompt-view.tsx";
import { links } from "../route.ts";
import { runOf } from "../run/run.ts";
import { RunView } from "../run/run-view.tsx";
import { summaryOf } from "../state/recent.ts";
import { troupe } from "../state/session.ts";
import { useAction } from "../state/use-action.ts";
import { useQuery } from "../state/use-query.ts";
import { RequestState } from "./requests.tsx";
import { Spending } from "./spending.tsx";
import { Timeline } from "./timeline.tsx";

export function Request({ name, token }: { name: string; token: string }) {
  const isPending = ({ status }: RequestRecord) => status === "pending";
  const { value, failure } = useQuery(() => troupe.request(name, token), isPending, 300);
  if (failure?.code === "not_found" || failure?.code === "expired") {
    return (
      <Empty title="This request is not on record">
        Without a <code>store</code> in the config, only the latest requests are kept, and only until the server stops.{" "}
        <a href={links.requests()}>See those on record</a>.
      </Empty>
    );
  }
  return (
    <>
      <Failure error={failure} />
      {value && <RequestDetails name={name} record={value} />}
    </>
  );
}

function RequestDetails({ name, record }: { name: string; record: RequestRecord }) {
  const { token, prompt, conversation, acceptedAt, status, turns } = record;
  const { run, failure } = useAction();
  return (
    <>
      <header class="title">
        <h1>
          Request to <a href={links.ensemble(name)}>{name}</a>
        </h1>
        <RequestState summary={summaryOf(name, record)} />
      </header>
      <p class="quiet">
        {moment(acceptedAt)} · conversation <code>{conversation}</code> · token <code>{token}</code>
      </p>
      <article class="asked">
        <header class="question">
          <PromptView prompt={prompt} />
          {status === "pending" && (
            <button type="button" onClick={() => run(() => troupe.cancel(name, token))}>
              Cancel
            </button>
          )}
        </header>
        <Failure error={failure} />
        <RunView run={runOf(name, record)} />
      </article>
      {turns.length > 0 && <Timeline name={name} record={record} />}
      {turns.length > 0 && <Spending turns={turns} />}
    </>
  );
}
