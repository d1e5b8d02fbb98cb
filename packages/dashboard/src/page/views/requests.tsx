import { count, dollars, duration, moment } from "../format.ts";
import { ColumnHeads } from "../parts/column-heads.tsx";
import { Empty } from "../parts/empty.tsx";
import { Failure } from "../parts/failure.tsx";
import { links } from "../route.ts";
import { ensembles } from "../state/ensembles.ts";
import { recent, recentLimit, type Summary, summaryOf } from "../state/recent.ts";
import { troupe } from "../state/session.ts";
import { useQuery } from "../state/use-query.ts";

const pageSize = 50;
const isPending = ({ state }: Summary) => state === "pending";

export function Requests({ name, after }: { name?: string; after?: string }) {
  return (
    <>
      <header class="title">
        <h1>Requests</h1>
      </header>
      <nav class="filters" aria-label="Ensemble">
        {[undefined, ...(ensembles.value?.keys() ?? [])].map((each) => (
          <a key={each} href={links.requests(each)} aria-current={each === name ? "page" : undefined}>
            {each ?? "Latest of all"}
          </a>
        ))}
      </nav>
      {name === undefined ? <Latest /> : <Paged name={name} after={after} />}
    </>
  );
}

function Latest() {
  const summaries = [...recent.value.values()].flat().sort((a, b) => b.acceptedAt - a.acceptedAt);
  if (summaries.length === 0) {
    return (
      <Empty title="No requests yet">
        <a href={links.overview}>Pick an ensemble</a> and ask it something. Requests from programs appear here too.
      </Empty>
    );
  }
  return (
    <>
      <Table summaries={summaries.slice(0, pageSize)} />
      <p class="onward quiet">This has up to {recentLimit} of each ensemble. Pick one above to go further back.</p>
    </>
  );
}

function Paged({ name, after }: { name: string; after?: string }) {
  async function read() {
    const { items, next } = await troupe.requests(name, { limit: pageSize, after });
    return { summaries: items.map((record) => summaryOf(name, record)), next };
  }
  // The first page is read again when the ensemble's latest requests change.
  const trigger = after === undefined ? recent.value.get(name) : undefined;
  const { value, failure } = useQuery(read, ({ summaries }) => summaries.some(isPending), 1000, trigger);
  return (
    <>
      <Failure error={failure} />
      {value?.summaries.length === 0 && (
        <Empty title="No requests on record">
          <a href={links.ensemble(name)}>Ask {name}</a> something. To keep requests over a restart, set{" "}
          <code>store</code> in the config.
        </Empty>
      )}
      {!!value?.summaries.length && <Table summaries={value.summaries} />}
      <nav class="onward" aria-label="Pages">
        {after !== undefined && <a href={links.requests(name)}>Newest</a>}
        {value?.next !== undefined && <a href={links.olderRequests(name, value.next)}>Older</a>}
      </nav>
    </>
  );
}

export function RequestState({ summary: { state, code } }: { summary: Summary }) {
  const look = { pending: "working", completed: "good", cancelled: "quiet", failed: "bad" }[state];
  return <span class={look}>{code ?? (state === "pending" ? "open" : state)}</span>;
}

function Table({ summaries }: { summaries: Summary[] }) {
  return (
    <table class="data-table requests" aria-label="Requests">
      <ColumnHeads labels={["Prompt", "Ensemble", "Outcome", "Asked", "Took", "Tokens", "Cost"]} />
      <tbody>
        {summaries.map((summary) => {
          const { ensemble, token, excerpt, acceptedAt, durationMs, tokens, cost } = summary;
          return (
            <tr key={token}>
              <td>
                <a href={links.request(ensemble, token)}>{excerpt}</a>
              </td>
              <td>{ensemble}</td>
              <td>
                <RequestState summary={summary} />
              </td>
              <td>{moment(acceptedAt)}</td>
              <td>{durationMs !== undefined && duration(durationMs)}</td>
              <td>{tokens !== undefined && count(tokens)}</td>
              <td>{cost !== undefined && dollars(cost)}</td>
            </tr>
          );
        })}
      </tbody>
    </table>
  );
}
