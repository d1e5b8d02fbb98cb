import type { ComponentChildren } from "preact";
import { useState } from "preact/hooks";

/** What is folded away is not in the document, so that it costs nothing. */
export function Fold(props: { class: string; summary: ComponentChildren; children: ComponentChildren }) {
  const [isOpen, setOpen] = useState(false);
  return (
    <details class={props.class} onToggle={(event) => setOpen(event.currentTarget.open)}>
      <summary>{props.summary}</summary>
      {isOpen && <div class="folded">{props.children}</div>}
    </details>
  );
}
