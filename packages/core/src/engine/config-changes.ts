import type { Request } from "../conversation/request.ts";
import { ConversationPersister } from "../persistence/conversation-persister.ts";
import { discardAttempt, hasRecordedWork, isGuardTurn } from "../persistence/recorded-work.ts";
import { RequestPersister } from "../persistence/request-persister.ts";
import { type Shape, whyUnfit } from "../persistence/saved-progress.ts";
import type { SavedProgress, SavedRequest } from "../store/saved.ts";
import { messageOf, TroupeError } from "../values/error.ts";
import type { Ensemble } from "./ensemble.ts";
import { assertHonoured } from "./preflight.ts";
import { agentWithUnreadableSession } from "./unreadable-sessions.ts";

// The config may have changed since a request was stored, and may change back: during a rolling deploy, processes with
// the old and the new config share a store. So all of this is decided for one request at a time, as it is loaded.

/**
 * Returns the stored request as this config can resume it. A request without recorded work never fails here: it starts
 * over, or is parked if this config cannot run it. `failure` is set for one that has such work and cannot go on.
 */
export function fitToConfig(
  ensemble: Ensemble,
  request: Request,
  saved: SavedRequest,
): { saved: SavedRequest; failure?: TroupeError | undefined } {
  const tree = ConversationPersister.of(request.conversation)?.tree;
  const persister = RequestPersister.of(request);
  const shape = ensemble.persister?.shape;
  if (!tree || !persister || !shape || request.kind === "own") return { saved };

  const { progress } = saved;
  const refusal = request.parent ? undefined : whyRefused(ensemble, request);
  const obstacle = request.parent ? undefined : (refusal ?? whyNoAgentCanAnswer(ensemble, request, progress));
  if (!obstacle && (!progress || !whyUnfit(request, progress, shape))) return { saved };

  if (progress && hasRecordedWork(tree, persister.key, progress))
    return { saved: { ...saved, progress: withNewMembers(request, progress, shape) }, failure: refusal };
  // The strategy has not seen a request that is at its input guards.
  if (!obstacle && progress?.guards?.stage === "input")
    return { saved: { ...saved, progress: { ...progress, ...shape } } };

  if (progress) discardAttempt(request, persister, tree);
  if (obstacle) park(ensemble, request, obstacle);
  return { saved: { ...saved, progress: progress && !obstacle ? afterInputGuards(progress, shape) : undefined } };
}

function whyRefused(ensemble: Ensemble, { options }: Request): TroupeError | undefined {
  try {
    assertHonoured(ensemble, options);
    return undefined;
  } catch (thrown) {
    return TroupeError.from(thrown, "invalid_config", "The request no longer fits the config");
  }
}

/** Why the request would fail at once if it began now, although its options are valid. */
function whyNoAgentCanAnswer(
  ensemble: Ensemble,
  { options, conversation }: Request,
  progress: SavedProgress | undefined,
): string | undefined {
  const { name, definition, roster } = ensemble;
  const { strategy, plan } = definition;
  const { agent: choosesAgent, agentNames = [...roster.keys()] } = strategy.accepts?.(plan) ?? {};
  if (options.agent !== undefined && !agentNames.includes(options.agent))
    return `"${name}" has no agent "${options.agent}".`;
  if (options.agent === undefined && strategy.needsAgent?.(plan)) return `"${name}" needs a request to name its agent.`;

  if (conversation.info.history !== "keep") return undefined;
  const chosen = choosesAgent ? (options.agent ?? progress?.dispatches[0]?.agent) : undefined;
  const moved = agentWithUnreadableSession(ensemble, conversation, chosen);
  return moved ? `"${moved}" has moved to a backend that cannot read what it remembers.` : undefined;
}

/** The progress under the present members, if the strategy says that it can go on with them. Otherwise it is unchanged. */
function withNewMembers(request: Request, progress: SavedProgress, shape: Shape): SavedProgress {
  if (progress.strategy !== shape.strategy) return progress;
  const { strategy, plan } = request.conversation.ensemble.definition;
  const scope = { plan, request: request.view, state: progress.state, formerMembers: progress.members };
  // The strategy is done with a request that is at its output guards.
  const goesOn = progress.guards?.stage === "output" || strategy.canResume?.(scope);
  return goesOn ? { ...progress, ...shape } : progress;
}

/** The progress of a request that has just passed its input guards, so that they do not run twice. Nothing without any. */
function afterInputGuards({ guards, turns, turnCount }: SavedProgress, shape: Shape): SavedProgress | undefined {
  if (!guards?.total) return undefined;
  return {
    ...shape,
    held: false,
    dispatchCount: 0,
    turnCount,
    dispatches: [],
    turns: turns.filter(isGuardTurn),
    citations: [],
    seats: [],
    memories: [],
    seeded: [],
    approvals: [],
    guards: { ...guards, stage: "input", passed: guards.total, steps: [], drafts: [] },
  };
}

function park({ name, persister }: Ensemble, request: Request, obstacle: TroupeError | string): void {
  const why = messageOf(obstacle);
  const advice = "open until a process whose config fits takes over, or until you cancel";
  const message = `The request ${request.token} cannot run under this config: ${why} It stays ${advice} it.`;
  request.whyParked = new TroupeError("invalid_config", message);
  persister?.warnOnce(`Requests to "${name}" cannot run under this config: ${why} They stay ${advice} them.`);
}
