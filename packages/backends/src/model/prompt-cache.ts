import { createHash } from "node:crypto";
import type { CacheMarks } from "../dialects/cache-marks.ts";
import type { Dialect } from "../dialects/dialect.ts";
import { isWire, type Wire } from "../http/wire.ts";
import { presets } from "../providers/presets.ts";
import type { Quirk } from "../providers/quirks.ts";
import type { CallContext } from "./call.ts";
import type { Question } from "./request.ts";
import type { Target } from "./target.ts";
import type { Entry } from "./transcript.ts";

/** From GPT-5.6 on, OpenAI caches only at breakpoints, and charges for each write. */
const takesBreakpoints = /(^|[/.])gpt-(5\.([6-9]|\d\d)|[6-9]|[1-2]\d)(?!\d)/;
const mostClaudeMarks = 4;
/** Claude finds an earlier write by itself if that is within 20 blocks of a mark. A few are left for the new prompt. */
const claudeLookback = 15;
/** If `extra` has one of these fields, the user controls how instructions are sent or kept, so they get no mark. */
const movesInstructions = [
  "system",
  "instructions",
  "input",
  "previous_response_id",
  "conversation",
  "truncation",
  "context_management",
];

/** Which parts of a request to cache, independent of the provider. */
type Wanted = Pick<CacheMarks, "instructions" | "history"> & { long: boolean };

/** Decides which parts of a request are marked for the provider's prompt cache. */
export function cacheMarksFor(
  { turn, target }: CallContext,
  { transcript, toolbox }: Question,
  dialect: Dialect,
  quirks: ReadonlySet<Quirk>,
  warn: (what: string) => void,
): CacheMarks | undefined {
  const { promptCache, extra = {}, model } = target.options;
  const scheme = schemeOf(target, dialect);
  if (scheme && quirks.has("noCacheMarks")) {
    warn("does not take prompt cache marks, so they are left out.");
    return undefined;
  }
  const offersLong = scheme === "claude" || (scheme === "openai" && takesBreakpoints.test(model));
  const long = promptCache === "long" && offersLong && !quirks.has("noLongCache");
  if (promptCache === "long" && !long)
    warn("does not take promptCache: long, so its cache keeps the default lifetime.");
  if (!scheme) return undefined;

  // A cache write costs extra, so the history is marked only if another call is likely to follow.
  const lastAnswer = transcript.findLast((entry) => entry.role === "assistant");
  const continues = turn.expectsAnotherTurn || toolbox.specs.length + toolbox.hosted.length > 0 || lastAnswer;
  // The newest input is marked so that it is cached. The input before it is marked too if the provider would not find
  // it by itself, or if it ends the caller's own messages, which other requests may share.
  const newBlocks = (lastAnswer?.native?.items.length ?? 0) + 2 * (lastAnswer?.calls?.length ?? 0);
  const historyMarks = scheme === "openai" || newBlocks > claudeLookback || turn.messages.length > 0 ? 2 : 1;
  const wanted = {
    instructions: promptCache !== false && !movesInstructions.some((key) => key in extra),
    history: promptCache !== false && continues ? historyMarks : 0,
    long,
  };
  return scheme === "openai" ? openaiMarks(wanted) : claudeMarks(wanted, extra, toolbox.hosted, warn);
}

/** Which provider's style of cache marks a target takes. An unknown server gets none unless `promptCache` is set. */
function schemeOf({ endpoint, options }: Target, dialect: Dialect): "openai" | "claude" | undefined {
  if (dialect.name === "anthropic") return "claude";
  const isGateway = endpoint.preset === presets.get("openrouter") || options.promptCache !== undefined;
  // OpenRouter's Responses API has no `cache_control` on blocks, and translates breakpoints for Claude instead.
  if (isGateway && /claude/i.test(options.model)) return dialect.name === "chat" ? "claude" : "openai";
  const isOpenAI = endpoint.isOpenAI || (endpoint.preset === presets.get("openai") && options.baseUrl === undefined);
  return (isOpenAI || isGateway) && takesBreakpoints.test(options.model) ? "openai" : undefined;
}

function openaiMarks({ instructions, history, long }: Wanted): CacheMarks {
  // Unless the mode is explicit, OpenAI adds a breakpoint of its own at the last message, and charges for that write.
  const options = { mode: history === 0 ? "explicit" : undefined, ttl: long ? "12h" : undefined };
  const fields = options.mode || options.ttl ? { prompt_cache_options: options } : undefined;
  return { mark: { prompt_cache_breakpoint: { mode: "explicit" } }, instructions, history, fields };
}

/** Claude takes four marks, the user's own included, and no mark may have a longer lifetime than one before it. */
function claudeMarks(wanted: Wanted, extra: Wire, hosted: readonly Wire[], warn: (what: string) => void): CacheMarks {
  const before = marksIn(["tools" in extra ? extra.tools : hosted, extra.system]);
  // A `cache_control` at the top of the request makes the API mark the last block itself.
  const after = marksIn([extra.messages, { cache_control: extra.cache_control }]);
  const room = Math.max(0, mostClaudeMarks - before.length - after.length);
  const instructions = wanted.instructions && room > 0;
  const history = after.length > 0 ? 0 : Math.min(wanted.history, room - Number(instructions));
  const mayBeLong = before.every(lastsAnHour);
  if (wanted.long && !mayBeLong) {
    warn("cannot cache for an hour after the shorter cache_control in tools or extra. Give that one ttl: 1h.");
  }
  const ttl = mayBeLong && (wanted.long || after.some(lastsAnHour)) ? "1h" : undefined;
  return { mark: { cache_control: { type: "ephemeral", ttl } }, instructions, history };
}

const lastsAnHour = ({ ttl }: Wire) => ttl === "1h";

function marksIn(value: unknown): Wire[] {
  if (Array.isArray(value)) return value.flatMap(marksIn);
  if (!isWire(value)) return [];
  const { cache_control, content } = value;
  return [...marksIn(content), ...(isWire(cache_control) ? [cache_control] : [])];
}

/**
 * The key by which xAI routes a request to the server that has its prefix cached. It is hashed to keep names private.
 * An ephemeral request has no later turn, so it shares a key with other requests that start the same way.
 */
export function cacheKeyFor({ turn, target }: CallContext, opening: string | Entry | undefined): string | undefined {
  if (target.endpoint.preset !== presets.get("xai")) return undefined;
  // An ephemeral conversation is named by its request's token, and a nested request's token extends its parent's.
  const isEphemeral = `${turn.token}.`.startsWith(`${turn.conversation}.`);
  const shared = isEphemeral ? { opening } : { conversation: turn.conversation };
  return createHash("sha256")
    .update(JSON.stringify(["troupe prompt cache", turn.tenant, shared]))
    .digest("hex")
    .slice(0, 32);
}
