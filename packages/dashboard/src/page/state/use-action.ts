import { useState } from "preact/hooks";
import type { TroupeError } from "troupe/client";
import { failureOf } from "./session.ts";

/** Runs a button's call to the server. Clicks are ignored while a call runs, and a failure is kept for display. */
export function useAction() {
  const [state, setState] = useState<{ isBusy?: boolean; failure?: TroupeError }>({});
  async function run(work: () => unknown): Promise<void> {
    if (state.isBusy) return;
    setState({ isBusy: true });
    try {
      await work();
      setState({});
    } catch (thrown) {
      setState({ failure: failureOf(thrown) });
    }
  }
  return { ...state, run };
}
