import type { ComponentChildren } from "preact";
import { duration, json } from "../format.ts";
import { Collapsible } from "../parts/collapsible.tsx";
import { Markdown } from "../parts/markdown.tsx";
import type { Turn } from "./run.ts";

export function ToolCalls({ calls }: { calls: Turn["toolCalls"] }) {
  return calls.map(({ id, name, input, output, isError, providerExecuted }) => {
    const summary = (
      <>
        <code>{name}</code>{" "}
        <span class={isError ? "bad" : "quiet"}>
          {isError ? "failed" : isError === undefined ? "called" : "done"}
          {providerExecuted && " at the provider"}
        </span>
      </>
    );
    return (
      <Collapsible key={id} class="tool" summary={summary}>
        <h4>Arguments</h4>
        <pre>{json(input)}</pre>
        {output !== undefined && <h4>Result</h4>}
        {output !== undefined && <pre>{typeof output === "string" ? output : json(output)}</pre>}
      </Collapsible>
    );
  });
}

/** A turn's reasoning, tool calls and text. `children` shows the work that the member delegated to an ensemble. */
export function TurnOutput({ turn, children }: { turn: Turn; children?: ComponentChildren }) {
  return (
    <>
      {turn.reasoning && (
        <Collapsible class="tool" summary="Reasoning">
          <Markdown text={turn.reasoning} />
        </Collapsible>
      )}
      <ToolCalls calls={turn.toolCalls} />
      {children}
      {turn.text && <Markdown text={turn.text} />}
    </>
  );
}

export function TurnState({ turn }: { turn: Turn }) {
  if (turn.isOpen) return <span class="working">{turn.text ? "writing" : "working"}</span>;
  if (turn.error) return <span class={turn.error === "cancelled" ? "quiet" : "bad"}>{turn.error}</span>;
  return turn.durationMs === undefined ? null : <span class="quiet">{duration(turn.durationMs)}</span>;
}
