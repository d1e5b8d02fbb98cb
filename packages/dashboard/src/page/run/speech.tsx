import type { ComponentChildren } from "preact";
import { duration, json } from "../format.ts";
import { Fold } from "../parts/fold.tsx";
import { Markdown } from "../parts/markdown.tsx";
import type { Turn } from "./run.ts";

export function ToolCalls({ calls }: { calls: Turn["toolCalls"] }) {
  return (
    <>
      {calls.map(({ id, name, input, output, isError, providerExecuted }) => (
        <Fold
          key={id}
          class="tool"
          summary={
            <>
              <code>{name}</code>{" "}
              <span class={isError ? "bad" : "quiet"}>
                {isError ? "failed" : isError === undefined ? "called" : "done"}
                {providerExecuted && " at the provider"}
              </span>
            </>
          }
        >
          <h4>Arguments</h4>
          <pre>{json(input)}</pre>
          {output !== undefined && <h4>Result</h4>}
          {output !== undefined && <pre>{typeof output === "string" ? output : json(output)}</pre>}
        </Fold>
      ))}
    </>
  );
}

/** All that a member has put out in a turn. `children` is the work that it handed to an ensemble. */
export function Speech({
  turn,
  text = turn.text,
  children,
}: {
  turn: Turn;
  text?: string;
  children?: ComponentChildren;
}) {
  return (
    <>
      {turn.reasoning && (
        <Fold class="tool" summary="Reasoning">
          <Markdown text={turn.reasoning} />
        </Fold>
      )}
      <ToolCalls calls={turn.toolCalls} />
      {children}
      {text && <Markdown text={text} />}
    </>
  );
}

export function TurnState({ turn }: { turn: Turn }) {
  if (turn.isOpen) return <span class="working">{turn.text ? "writing" : "working"}</span>;
  if (turn.error) return <span class={turn.error === "cancelled" ? "quiet" : "bad"}>{turn.error}</span>;
  return turn.durationMs === undefined ? null : <span class="quiet">{duration(turn.durationMs)}</span>;
}
