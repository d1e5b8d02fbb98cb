import type { TurnOutcome } from "../contracts/behavior.ts";
import type { Fifo } from "../platform/fifo.ts";
import type { Prompt } from "../values/prompt.ts";
import type { Agent } from "./agent.ts";
import { tooManyFollowUps } from "./errors.ts";
import { type Job, mayRetry } from "./job.ts";

/** Queues the turn that a callback asked for at the front of the mailbox: a follow-up to a response, or a retry. */
export function addFurtherTurn(agent: Agent, mailbox: Fifo<Job>, job: Job, outcome: TurnOutcome, prompt: Prompt): void {
  const { maxFollowUps = 100 } = agent.behavior;
  if (outcome.response) {
    const followUp = agent.host.ownJob(agent, prompt, job);
    const isAllowed = followUp.followUps <= maxFollowUps;
    if (isAllowed) mailbox.unshift(followUp);
    job.finish(outcome);
    if (!isAllowed) followUp.finish({ error: tooManyFollowUps(agent.name, maxFollowUps) });
  } else if (mayRetry(job, agent.behavior)) {
    job.retries++;
    job.prompt = prompt;
    mailbox.unshift(job);
  } else {
    const message = `${outcome.error.message} (gave up after ${job.retries} retries)`;
    job.finish({ error: outcome.error.with({ message }) });
  }
}
