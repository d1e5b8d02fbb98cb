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
  const place = route.value;
  const firstPlace = useRef(place);
  const waiting = approvals.value.length;

  useEffect(() => {
    const subject = ("name" in place && place.name) || place.view;
    document.title = `${waiting > 0 ? `(${waiting}) ` : ""}${subject} · Troupe`;
  }, [place, waiting]);

  // As after a page load: the keyboard and screen readers go on from the top of the new view.
  useEffect(() => {
    if (place === firstPlace.current) return;
    if (!main.current?.contains(document.activeElement)) main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [place]);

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
        {ensembles.value && <View key={JSON.stringify(place)} place={place} />}
      </main>
    </div>
  );
}

function View({ place }: { place: Route }) {
  const [thrown] = useErrorBoundary();
  if (thrown)
    return <Empty title="This view could not be drawn">Load the page again. The cause: {String(thrown)}</Empty>;
  switch (place.view) {
    case "overview":
      return <Overview />;
    case "ensemble":
      return <Ensemble name={place.name} />;
    case "requests":
      return <Requests name={place.name} after={place.after} />;
    case "request":
      return <Request name={place.name} token={place.token} />;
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
