import type { ComponentChildren } from "preact";
import { useState } from "preact/hooks";

/** A `<details>` element whose children are rendered only while it is open, so that closed content costs nothing. */
export function Collapsible(props: { class: string; summary: ComponentChildren; children: ComponentChildren }) {
  const [isOpen, setOpen] = useState(false);
  return (
    <details class={props.class} onToggle={(event) => setOpen(event.currentTarget.open)}>
      <summary>{props.summary}</summary>
      {isOpen && <div class="folded">{props.children}</div>}
    </details>
  );
}
