import { messageOf, type PendingCall } from "@troupe/core";
import { type Callable, type Invocation, runKey, type ToolTurn } from "./callable.ts";
import { failure, outcomeOf, type ToolOutcome } from "./tool-output.ts";

/** The decision on a call. If `outcome` is set, it is the call's result and the tool does not run. */
interface Decided {
  outcome?: ToolOutcome;
}

const decisionKey = (key: string) => `${key}.decision`;

/** The outcome that a call had before a crash, from its run or from the decision on it. */
export const earlierOutcome = async (turn: ToolTurn, key: string): Promise<ToolOutcome | undefined> =>
  (await recall<ToolOutcome>(turn, runKey(key))) ?? (await recall<Decided>(turn, decisionKey(key)))?.outcome;

/** Decides whether a call may run. Once a person has been asked, only they decide, even if a restart changes the rule. */
export async function decide(
  rule: Callable["needsApproval"],
  { turn, key, input, context }: Invocation,
  pending: PendingCall,
): Promise<Decided> {
  const askedKey = `${key}.asked`;
  const needsApproval = (await recall<boolean>(turn, askedKey)) ?? rule;
  if (!needsApproval) return {};
  return turn.record(decisionKey(key), async (): Promise<Decided> => {
    try {
      // Only `false` skips the approval, so that a predicate that forgets to return does not let every call through.
      if (needsApproval !== true && (await needsApproval(input, context)) === false) return {};
    } catch (thrown) {
      turn.signal.throwIfAborted();
      return { outcome: failure(`The tool did not run, because its needsApproval threw: ${messageOf(thrown)}`) };
    }
    await turn.record(askedKey, async () => true);
    const { approve, reason, output } = await turn.approve(pending);
    if (!approve) return { outcome: failure(`The call was denied${reason ? `: ${reason}` : "."}`) };
    return output === undefined ? {} : { outcome: outcomeOf(output) };
  });
}

const nothing = Symbol("not recorded");

/** Reads what the turn has recorded under a key. The work given to `record` rejects, so nothing new is recorded. */
async function recall<Result>(turn: ToolTurn, key: string): Promise<Result | undefined> {
  try {
    return await turn.record<Result>(key, () => Promise.reject(nothing));
  } catch (thrown) {
    if (thrown === nothing) return undefined;
    throw thrown;
  }
}
