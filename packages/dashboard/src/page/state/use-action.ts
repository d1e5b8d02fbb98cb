import { useState } from "preact/hooks";
import type { TroupeError } from "troupe/client";
import { failureOf } from "./session.ts";

/** For a button that calls the server: one call at a time, and its failure is kept to be shown. */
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
