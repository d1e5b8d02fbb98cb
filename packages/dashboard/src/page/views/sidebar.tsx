import { links, route } from "../route.ts";
import { approvals } from "../state/approvals.ts";
import { ensembles } from "../state/ensembles.ts";
import { connection, hasToken, signOut } from "../state/session.ts";

const connectionLabels = { connecting: "Connecting", open: "Live", lost: "Reconnecting", locked: "Locked" };
const current = (isCurrent: boolean) => (isCurrent ? "page" : undefined);

export function Brand() {
  return (
    <a class="brand" href={links.overview}>
      <svg viewBox="0 0 24 24" aria-hidden="true">
        <circle cx="12" cy="6.5" r="5" fill="#d9930d" />
        <circle cx="5.5" cy="17.5" r="5" fill="#2a8c82" />
        <circle cx="18.5" cy="17.5" r="5" fill="#8466c9" />
      </svg>
      Troupe
    </a>
  );
}

export function Sidebar() {
  const shown = route.value;
  const shownEnsemble = shown.view === "ensemble" ? shown.name : undefined;
  const waiting = approvals.value.length;
  return (
    <aside class="sidebar">
      <Brand />
      <nav class="sections" aria-label="Sections">
        <a href={links.overview} aria-current={current(shown.view === "overview")}>
          Ensembles
        </a>
        <a href={links.requests()} aria-current={current(shown.view === "requests" || shown.view === "request")}>
          Requests
        </a>
        <a href={links.approvals} aria-current={current(shown.view === "approvals")}>
          Approvals {waiting > 0 && <span class="badge">{waiting}</span>}
        </a>
      </nav>
      <nav class="roster" aria-label="Ask an ensemble">
        <h2>Ask</h2>
        {[...(ensembles.value?.values() ?? [])].map(({ name, phase }) => (
          <a key={name} href={links.ensemble(name)} aria-current={current(name === shownEnsemble)}>
            <span>{name}</span>
            {phase !== "idle" && <i class={`light ${phase}`} role="img" aria-label={phase} />}
          </a>
        ))}
      </nav>
      <footer>
        <span role="status">
          <i class={`light ${connection.value}`} /> {connectionLabels[connection.value]}
        </span>
        {hasToken() && (
          <button type="button" class="plain" onClick={signOut}>
            Sign out
          </button>
        )}
      </footer>
    </aside>
  );
}
