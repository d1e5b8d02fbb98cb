import { useEffect, useRef } from "preact/hooks";
import { signIn } from "../state/session.ts";
import { useAction } from "../state/use-action.ts";
import { Brand } from "./sidebar.tsx";

export function SignIn() {
  const field = useRef<HTMLInputElement>(null);
  const { run, failure } = useAction();
  useEffect(() => field.current?.focus(), []);
  function submit(event: Event): void {
    event.preventDefault();
    run(() => signIn(field.current?.value.trim() ?? ""));
  }
  return (
    <main class="sign-in">
      <Brand />
      <form class="card" onSubmit={submit}>
        <h1>This server needs a token</h1>
        <p class="quiet">
          Enter the <code>TROUPE_TOKEN</code> that it was started with, or the one that you were given. It is kept until
          you close this tab.
        </p>
        <label>
          Token
          <input ref={field} type="password" autocomplete="off" required />
        </label>
        {failure && (
          <p class="bad" role="alert">
            {failure.code === "auth"
              ? "The server did not accept that token. Check it and try again."
              : failure.message}
          </p>
        )}
        <button type="submit" class="primary">
          Sign in
        </button>
      </form>
    </main>
  );
}
