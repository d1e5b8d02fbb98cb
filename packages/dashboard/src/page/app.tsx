import { useEffect, useErrorBoundary, useRef } from "preact/hooks";
import { Empty } from "./parts/empty.tsx";
import { Failure } from "./parts/failure.tsx";
import { links, type Route, route } from "./route.ts";
import { approvals } from "./state/approvals.ts";
import { ensembles, ensemblesFailure, refreshEnsembles } from "./state/ensembles.ts";
import { connection } from "./state/session.ts";
import { Approvals } from "./views/approvals.tsx";
import { Ensemble } from "./views/ensemble.tsx";
import { Overview } from "./views/overview.tsx";
import { Request } from "./views/request.tsx";
import { Requests } from "./views/requests.tsx";
import { Sidebar } from "./views/sidebar.tsx";
import { SignIn } from "./views/sign-in.tsx";

export function App() {
  const main = useRef<HTMLElement>(null);
  const shown = route.value;
  const firstShown = useRef(shown);
  const waiting = approvals.value.length;

  useEffect(() => {
    const subject = ("name" in shown && shown.name) || shown.view;
    document.title = `${waiting > 0 ? `(${waiting}) ` : ""}${subject} · Troupe`;
  }, [shown, waiting]);

  // After navigation, move focus and scroll to the top, as a page load would, for keyboard and screen reader users.
  useEffect(() => {
    if (shown === firstShown.current) return;
    if (!main.current?.contains(document.activeElement)) main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [shown]);

  if (connection.value === "locked") return <SignIn />;
  return (
    <div class="shell">
      <button type="button" class="skip" onClick={() => main.current?.focus()}>
        Skip to content
      </button>
      <Sidebar />
      <main ref={main} tabIndex={-1}>
        {connection.value === "lost" ? (
          <div class="notice offline" role="alert">
            <b>The server does not answer.</b> What you see may be out of date. Check that <code>troupe serve</code> is
            running: this page reconnects by itself.
          </div>
        ) : (
          <Failure error={ensemblesFailure.value}>
            <button type="button" onClick={refreshEnsembles}>
              Try again
            </button>
          </Failure>
        )}
        {!ensembles.value && connection.value === "connecting" && (
          <div class="late">
            <Empty title="Connecting">
              If this lasts, check that no proxy in front of the server buffers server-sent events.
            </Empty>
          </div>
        )}
        {ensembles.value && <View key={JSON.stringify(shown)} shown={shown} />}
      </main>
    </div>
  );
}

function View({ shown }: { shown: Route }) {
  const [thrown] = useErrorBoundary();
  if (thrown)
    return <Empty title="This view could not be drawn">Load the page again. The cause: {String(thrown)}</Empty>;
  switch (shown.view) {
    case "overview":
      return <Overview />;
    case "ensemble":
      return <Ensemble name={shown.name} />;
    case "requests":
      return <Requests name={shown.name} after={shown.after} />;
    case "request":
      return <Request name={shown.name} token={shown.token} />;
    case "approvals":
      return <Approvals />;
    case "unknown":
      return (
        <Empty title="There is no such page">
          Check the address, or <a href={links.overview}>see the ensembles</a>.
        </Empty>
      );
  }
}
