import {
  copiesOf,
  defineStrategy,
  type ErrorJson,
  functionOption,
  type Member,
  type Op,
  ops,
  type Reduction,
  type StrategyRequest,
  withAttachments,
} from "@troupe/core";
import { z } from "zod";
import { returned } from "../returned.ts";
import { requestedBlocksIn, withoutThought } from "../thought.ts";
import { addVote, count, type Total, type Vote } from "./count.ts";
import { normalizedAnswer, type Reading, readAnswer, readVerdict } from "./read-vote.ts";
import { laterPrompt, openingPrompt, report } from "./texts.ts";

export type ConsensusDetails = {
  converged: boolean;
  verdict: string | null;
  rounds: number;
  votes: Vote[];
  /** The votes of the rounds before the last, oldest first. Absent if there was only one round. */
  earlierVotes?: Vote[][];
};

type ParseVerdict = (text: string) => string | null | undefined;

interface Plan {
  panel: Member[];
  verdicts: string[] | undefined;
  parseVerdict: ParseVerdict | undefined;
  threshold: number;
  rounds: number;
  earlyStop: boolean;
}

interface Round {
  number: number;
  /** The votes of this round, in order of arrival. */
  votes: Vote[];
  totals: Total[];
  firstFailure?: ErrorJson;
  earlierVotes?: Vote[][];
}

export const consensus = defineStrategy({
  name: "consensus",
  roles: { agents: "many", agent: "optional" },
  options: z.object({
    size: z.int().min(2).max(1000).optional().describe("How many copies of agent sit on the panel. Default 3."),
    verdicts: z
      .array(z.string().trim().min(1))
      .min(2)
      .optional()
      .describe("What members may vote. Without it they vote on their final answers."),
    parseVerdict: functionOption<ParseVerdict>().optional().describe("Reads a member's vote from its text."),
    threshold: z
      .union([z.enum(["majority", "unanimous"]), z.int().min(1)])
      .default("majority")
      .describe("The votes that a verdict needs."),
    rounds: z.int().min(1).max(100).default(3).describe("The most rounds of voting."),
    earlyStop: z.boolean().default(true).describe("Whether to cancel turns that can no longer change the outcome."),
  }),

  plan({ members: { agents, agent }, options }, problem): Plan {
    const { size, threshold, verdicts, parseVerdict, rounds, earlyStop } = options;
    const panel = agent ? copiesOf(agent, size ?? 3) : agents;
    if (agent && agents.length > 0) problem(["agent"], "give either agents, or agent and size");
    else if (panel.length < 2) problem(["agents"], "a consensus needs at least two agents, or agent and size");
    if (!agent && size !== undefined) problem(["size"], "size goes with agent; a list of agents has its own");
    if (verdicts && new Set(verdicts.map(normalizedAnswer)).size < verdicts.length)
      problem(["verdicts"], "verdicts must differ by more than case");
    const named = { majority: Math.floor(panel.length / 2) + 1, unanimous: panel.length };
    const needed = typeof threshold === "number" ? threshold : named[threshold];
    if (panel.length > 1 && needed > panel.length)
      problem(["threshold"], `${panel.length} agents cannot give ${needed} votes`);
    return { panel, verdicts, parseVerdict, threshold: needed, rounds, earlyStop };
  },
  roster: ({ panel }) => panel,
  verdicts: ({ verdicts }) => verdicts ?? "any",
  // When members keep history, requests run one at a time, or the rounds of two would interleave in that history.
  capacity: ({ panel }, { history }) => (history === "keep" ? 1 : panel.length),
  layout: { view: "votes", columns: [{ roles: ["agents", "agent"] }, { steps: ["vote"] }] },

  onRequest({ plan, request }): Reduction<Round, undefined> {
    const prompt = withAttachments(openingPrompt(request.text, plan.verdicts), request.prompt);
    return {
      state: { number: 1, votes: [], totals: [] },
      ops: plan.panel.map(({ name }) => ops.dispatch(name, prompt)),
    };
  },

  onResponse({ plan, request, state, agent, response }) {
    const { verdict: written, rationale } = readOutsideThought(plan, response.text);
    const { verdict, totals } = addVote(state.totals, written);
    const vote: Vote = { agent, status: verdict === null ? "unreadable" : "voted", verdict, rationale };
    return advance(plan, request, { ...state, totals, votes: [...state.votes, vote] });
  },

  onError({ plan, request, state, agent, error }) {
    const vote: Vote = { agent, status: "failed", verdict: null, rationale: error.message };
    const firstFailure = state.firstFailure ?? error.toJSON();
    return advance(plan, request, { ...state, firstFailure, votes: [...state.votes, vote] });
  },

  // A member that is down fails its turns, which count as abstentions. The others can still agree, so do not halt.
  onDown: () => ({}),
  progress: (_, round) => votesSoFar(round),
});

/**
 * Reads a vote, ignoring the model's reasoning. A lone tag such as `<think>` in mid-sentence may open reasoning or may
 * only be mentioned, so the text is read both ways, and the vote counts only if the two readings agree.
 */
function readOutsideThought(plan: Plan, text: string): Reading {
  const [most, least] = [withoutThought(text, "text"), withoutThought(text, "thought")];
  const reading = read(plan, most);
  const isClear = most === least || read(plan, least).verdict === reading.verdict;
  const { verdict, rationale } = isClear ? reading : { verdict: null, rationale: most.trim() };
  return { verdict, rationale: [...requestedBlocksIn(text), rationale].filter(Boolean).join("\n\n") };
}

function readAsWritten({ verdicts, parseVerdict }: Plan, text: string): Reading {
  if (!parseVerdict) return verdicts ? readVerdict(text, verdicts) : readAnswer(text);
  const isVerdict = (value: unknown): value is string | null | undefined => value == null || typeof value === "string";
  const verdict = returned("parseVerdict", parseVerdict(text), "a string or null", isVerdict) || null;
  return { verdict, rationale: text.trim() };
}

function read(plan: Plan, text: string): Reading {
  const { verdicts } = plan;
  const { verdict, rationale } = readAsWritten(plan, text);
  if (verdict === null || !verdicts) return { verdict, rationale };
  const normalized = normalizedAnswer(verdict);
  return { verdict: verdicts.find((known) => normalizedAnswer(known) === normalized) ?? null, rationale };
}

function advance(plan: Plan, request: StrategyRequest, round: Round): Reduction<Round, undefined> {
  const { panel, threshold, earlyStop, rounds, verdicts } = plan;
  const missing = panel.length - round.votes.length;
  if (missing > 0 && !earlyStop) return { state: round };

  const failed = round.votes.filter(({ status }) => status === "failed").length;
  if (round.firstFailure && panel.length - failed < threshold) {
    const { message } = round.firstFailure;
    const why = `${failed} of ${panel.length} members failed, so no verdict can get ${threshold} votes`;
    return { ops: [ops.replyError({ ...round.firstFailure, message: `${why}. The first: ${message}` })] };
  }

  const { winner, winnable } = count(round.totals, missing, threshold);
  if (winner || (round.number >= rounds && !winnable)) return { ops: [conclusion(plan, round, winner)] };
  if (missing > 0) return { state: round };

  const votes = inPanelOrder(panel, round.votes);
  const dispatches = votes.map((own) => {
    const text = laterPrompt(request.text, verdicts, own, votes, round.number + 1);
    return ops.dispatch(own.agent, own.status === "failed" ? withAttachments(text, request.prompt) : text);
  });
  const earlierVotes = [...(round.earlierVotes ?? []), votes];
  return { state: { number: round.number + 1, votes: [], totals: [], earlierVotes }, ops: dispatches };
}

function inPanelOrder(panel: Member[], votes: Vote[]): Vote[] {
  const byAgent = new Map(votes.map((vote) => [vote.agent, vote]));
  return panel.map(
    ({ name }) => byAgent.get(name) ?? { agent: name, status: "cancelled", verdict: null, rationale: "" },
  );
}

function votesSoFar({ number, votes, earlierVotes }: Round) {
  return { rounds: number, votes, ...(earlierVotes && { earlierVotes }) };
}

function conclusion({ panel, verdicts }: Plan, round: Round, winner: Total | undefined): Op {
  const rounds = round.number;
  const votes = inPanelOrder(panel, round.votes);
  const outcome = { converged: winner !== undefined, verdict: winner?.verdict ?? null };
  const details: ConsensusDetails = { ...outcome, ...votesSoFar(round), votes };
  if (winner && !verdicts) return ops.reply(winner.verdict, { details });
  const headline = winner
    ? `CONSENSUS: ${winner.verdict} (${winner.votes} of ${panel.length}, round ${rounds})`
    : `NO CONSENSUS after ${rounds} ${rounds === 1 ? "round" : "rounds"}`;
  return ops.reply(report(headline, votes), { details });
}
