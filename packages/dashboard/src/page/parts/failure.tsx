import type { ComponentChildren } from "preact";
import type { TroupeError } from "troupe/client";

export function Failure({ error, children }: { error: TroupeError | undefined; children?: ComponentChildren }) {
  if (!error) return null;
  const { code, agent, message, retryable } = error;
  const isCancelled = code === "cancelled";
  return (
    <div class={isCancelled ? "notice" : "notice failure"} role={isCancelled ? "status" : "alert"}>
      <b>
        {isCancelled ? (
          "Cancelled"
        ) : (
          <>
            Failed with <code>{code}</code>
          </>
        )}
        {agent && !isCancelled && ` in ${agent}`}
      </b>
      {!isCancelled && (
        <p>
          {message}
          {retryable && " Trying again may work."}
        </p>
      )}
      {children}
    </div>
  );
}
