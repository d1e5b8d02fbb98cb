import type { Status } from "troupe/client";
import { count } from "../format.ts";

/** A notice for each provider of the ensemble that is down. */
export function Outages({ status: { outages = [] } }: { status: Status }) {
  return outages.map(({ provider, code, status, since, waiting }) => (
    <div key={`${provider} ${since}`} class="notice failure" role="status">
      <b>Provider down</b>
      <p>
        {provider} has been failing ({status ?? code}) since {new Date(since).toLocaleTimeString()}. Turns waiting for
        it: {count(waiting)}.
      </p>
    </div>
  ));
}
