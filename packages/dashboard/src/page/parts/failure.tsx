import type { ComponentChildren } from "preact";
import type { TroupeError } from "troupe/client";

export function Failure({ error, children }: { error: TroupeError | undefined; children?: ComponentChildren }) {
  if (!error) return null;
  const { code, agent, message, retryable } = error;
  if (code === "cancelled") {
    return (
      <div class="notice" role="status">
        <b>Cancelled</b>
        {children}
      </div>
    );
  }
  return (
    <div class="notice failure" role="alert">
      <b>
        Failed with <code>{code}</code>
        {agent && ` in ${agent}`}
      </b>
      <p>{retryable ? `${message} Trying again may work.` : message}</p>
      {children}
    </div>
  );
}
