import { signal } from "@preact/signals";
import type { Approval, TroupeError } from "troupe/client";
import { coalesce } from "./coalesce.ts";
import { failureOf, troupe } from "./session.ts";

export const approvals = signal<readonly Approval[]>([]);
export const approvalsFailure = signal<TroupeError | undefined>(undefined);

export const refreshApprovals = coalesce(200, async () => {
  try {
    approvals.value = await troupe.approvals();
    approvalsFailure.value = undefined;
  } catch (thrown) {
    approvalsFailure.value = failureOf(thrown);
  }
});
