import { useState } from "preact/hooks";
import { TroupeError } from "troupe/client";
import type { FlowStep } from "../run/run.ts";
import { troupe } from "../state/session.ts";
import { useAction } from "../state/use-action.ts";

const maxOffered = 20;

/** Sends an event to an open request. It is unfolded while a flow waits for one, and an event may also be sent early. */
export function EventForm({ ensemble, token, steps }: { ensemble: string; token: string; steps: readonly FlowStep[] }) {
  const awaited = [
    ...new Set(steps.flatMap(({ kind, status, name }) => (kind === "event" && status === "waiting" ? name : []))),
  ];
  const [chosen, setChosen] = useState<string>();
  const [payload, setPayload] = useState("");
  const [outcome, setOutcome] = useState<string>();
  const { run, failure, isBusy } = useAction();
  const type = chosen ?? awaited[0] ?? "";
  // The form must not fold away while the user types, or hide what came of a send, because a wait has ended.
  const isUnfolded = awaited.length > 0 || payload !== "" || outcome !== undefined;

  async function send(): Promise<void> {
    setOutcome(undefined);
    await troupe.sendEvent(ensemble, token, type, parsePayload(payload));
    setOutcome(`Sent “${type}”.${awaited.includes(type) ? "" : " No flow waits for it yet, so it is kept."}`);
    setChosen(undefined);
    setPayload("");
  }

  return (
    <details class={awaited.length > 0 ? "card event-form awaited" : "card event-form"} open={isUnfolded}>
      <summary>{awaited.length > 0 ? <b>The flow waits for an event</b> : "Send an event"}</summary>
      <form
        aria-label="Send an event"
        onSubmit={(event) => {
          event.preventDefault();
          run(send);
        }}
      >
        <div class="controls">
          <input
            aria-label="Event type"
            placeholder="Event type"
            required
            value={type}
            onInput={(event) => setChosen(event.currentTarget.value)}
          />
          {(awaited.length > 1 || !awaited.includes(type)) &&
            awaited.slice(0, maxOffered).map((name) => (
              <button key={name} type="button" class="tag" aria-pressed={name === type} onClick={() => setChosen(name)}>
                {name}
              </button>
            ))}
        </div>
        <div class="controls">
          <textarea
            aria-label="Payload"
            placeholder="The payload as JSON, or nothing"
            rows={1}
            spellcheck={false}
            value={payload}
            onInput={(event) => {
              // The type stays as it is from here on, so that the payload cannot go to a wait that began meanwhile.
              if (type) setChosen(type);
              setPayload(event.currentTarget.value);
            }}
          />
          {/* The second click of a double click would answer the flow's next wait. */}
          <button
            type="submit"
            class="primary"
            aria-disabled={isBusy}
            onClick={(event) => event.detail > 1 && event.preventDefault()}
          >
            Send
          </button>
        </div>
        {failure && (
          <p class="bad verbatim" role="alert">
            {failure.message}
          </p>
        )}
        {outcome && (
          <p class="quiet" role="status">
            {outcome}
          </p>
        )}
      </form>
    </details>
  );
}

function parsePayload(typed: string): unknown {
  try {
    return typed.trim() === "" ? undefined : JSON.parse(typed);
  } catch (thrown) {
    const reason = thrown instanceof Error ? thrown.message : "";
    throw new TroupeError("invalid_input", `The payload is not JSON. Put text in double quotes. ${reason}`);
  }
}
