// What must hold after a chaos run. Each check reads the evidence, and yields a sentence for each violation.
import { ENSEMBLES, isApproved } from "./load.mjs";
import { stampsIn } from "./witness.mjs";

function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    if (!groups.has(keyOf(item))) groups.set(keyOf(item), []);
    groups.get(keyOf(item)).push(item);
  }
  return groups;
}

const describe = ({ prompt, method, ensemble, options }) =>
  `${prompt} (${method} ${ensemble} ${JSON.stringify(options)})`;
const stepsOf = ({ witness }) => groupBy(witness.attempts.values(), ({ request, step }) => `${request} ${step}`);

/** A request counts as accepted if anyone got its token, or any of its steps ran. */
function* noRequestIsLost({ load, witness, records }) {
  const stored = groupBy(records, ({ prompt }) => prompt);
  const ran = new Set([...witness.attempts.values()].map(({ request }) => request));
  for (const request of load.requests.values()) {
    const [record] = stored.get(request.prompt) ?? [];
    const isAccepted = request.tokens.size > 0 || ran.has(request.prompt) || request.options.idempotencyKey;
    if (!record && isAccepted) yield `${describe(request)} is not in the store`;
    if (record?.status === "pending") yield `${describe(request)} is still open`;
    // Giving up on a request that was in four crashes in a row is a settlement. The run counts those.
    if (record?.error && record.error.code !== "agent_crashed")
      yield `${describe(request)} failed: ${record.error.message}`;
  }
}

function* noRequestSettlesTwice({ load, records, statuses }) {
  for (const request of load.requests.values()) {
    if (request.tokens.size > 1) yield `${describe(request)} has the tokens ${[...request.tokens]}`;
    const outcomes = new Set(request.outcomes.map(({ outcome }) => outcome));
    if (outcomes.size > 1) yield `${describe(request)} was seen to end as ${JSON.stringify(request.outcomes)}`;
  }
  for (const { name, usage } of statuses) {
    const spent = records
      .filter(({ ensemble }) => ensemble === name)
      .map(({ reply, error }) => (reply ?? error?.partial)?.usage);
    const sum = spent.reduce((total, each) => total + (each?.inputTokens ?? 0), 0);
    if (sum !== usage.inputTokens) yield `${name} counts ${usage.inputTokens} input tokens, and its requests ${sum}`;
  }
}

function* theInboxGivesEachTellOnce({ load, witness, records }) {
  const given = groupBy(
    load.collections.flatMap(({ finished = [] }) => finished),
    ({ token }) => token,
  );
  const attemptsOf = groupBy(witness.attempts.values(), ({ request }) => request);
  const broken = load.collections.filter(({ finished }) => !finished);
  for (const { token, prompt, ensemble } of records) {
    const request = load.requests.get(prompt);
    const times = given.get(token)?.length ?? 0;
    if (times === (request.method === "tell" ? 1 : 0)) continue;
    // A collector that fails takes results with it, but only those that were there to be collected during its call.
    const earliest = attemptsOf
      .get(prompt)
      ?.find(({ stamp }) => stampsIn(request.outcomes[0]?.outcome ?? "").includes(stamp));
    const nextCollection = load.collections.find(
      (each) => each.ensemble === ensemble && each.finished && each.startedAt > request.settledAt,
    );
    const couldHaveTakenIt = (call) =>
      call.ensemble === ensemble &&
      call.endedAt > (earliest?.answeredAt ?? request.submittedAt) &&
      call.startedAt < (nextCollection?.endedAt ?? Number.POSITIVE_INFINITY);
    if (times > 0 || !broken.some(couldHaveTakenIt)) yield `the inbox gave ${describe(request)} ${times} times`;
  }
}

function* noRecordedStepRepeats(evidence) {
  for (const [step, attempts] of stepsOf(evidence)) {
    const recorded = attempts.filter(({ recordedAt }) => recordedAt);
    if (recorded.length > 1)
      yield `work went on from ${recorded.length} results of ${step}: ${recorded.map(({ stamp, replica }) => `${stamp} at ${replica}`)}`;
    const recordedAt = Math.min(...recorded.map((attempt) => attempt.recordedAt));
    for (const attempt of attempts) {
      if (attempt.askedAt > recordedAt && !wasUnderWayInPause(evidence, attempt, recordedAt))
        yield `${attempt.replica} ran ${step} after it was recorded`;
    }
    const callIds = new Set(attempts.map(({ callId }) => callId));
    // If a model's call was never recorded, its tool never ran. So all attempts at a tool belong to one call.
    if (callIds.size > 1) yield `${step} ran with the call ids ${[...callIds]}`;
  }
}

/**
 * A replica can be frozen, or cut off, between a commit and the step that follows it. It then starts that step late, when
 * another replica may have recorded it. No store can prevent that. The late result must still never be used.
 */
function wasUnderWayInPause({ processes, load }, { replica, request, askedAt }, recordedAt) {
  const { pauses } = processes.find(({ name }) => name === replica);
  const { submittedAt } = load.requests.get(request);
  return pauses.some(({ from, to }) => submittedAt < to && from < recordedAt && to <= askedAt);
}

/** Each turn must have been shown exactly what the turn before it was shown, plus that turn's answer and its own steps. */
function* noTurnsInterleave({ witness, histories, records }) {
  const stored = groupBy(records, ({ ensemble, conversation }) => `${ensemble}/${conversation}`);
  for (const [conversation, entries] of histories) {
    const tokensOf = (items = []) =>
      items
        .map(({ token }) => token)
        .sort()
        .join();
    if (tokensOf(entries) !== tokensOf(stored.get(conversation)))
      yield `the history of ${conversation} does not list each of its requests once`;
    if (!/^(chat|approval)\//.test(conversation)) continue;
    let memory = [];
    for (const { prompt, reply } of entries.filter(({ status }) => status === "completed")) {
      const answer = witness.attempts.get(stampsIn(reply.text)[0]);
      const remembered = answer.after.filter((stamp) => witness.attempts.get(stamp).request !== prompt);
      if (answer.request !== prompt) yield `${prompt} got the reply to ${answer.request}`;
      if (remembered.join() !== memory.join())
        yield `${prompt} in ${conversation} remembered [${remembered}], and not [${memory}]`;
      memory = [...answer.after, answer.stamp];
    }
  }
}

function* eachDecisionCountsOnce({ load, witness }) {
  const decisionsOf = groupBy(load.decisions.values(), ({ request }) => request.prompt);
  for (const [prompt, [decision, ...others]] of decisionsOf) {
    if (others.length > 0) yield `${prompt} asked for approval under ${others.length + 1} ids`;
    if (decision.acknowledgements > 1) yield `the approval of ${prompt} was decided ${decision.acknowledgements} times`;
    if (decision.listedAfterwards) yield `the approval of ${prompt} was listed after its decision`;
  }
  const payments = groupBy(
    [...witness.attempts.values()].filter(({ step }) => step === "pay"),
    ({ request }) => request,
  );
  for (const request of load.requests.values()) {
    const [payment] = payments.get(request.prompt) ?? [];
    const [decision] = decisionsOf.get(request.prompt) ?? [];
    if (payment && !(isApproved(request) && decision?.sentAt < payment.askedAt))
      yield `${request.prompt} paid without approval`;
    const isCompleted = request.outcomes[0]?.outcome.includes("stamp-");
    if (!payment && request.ensemble === "approval" && isApproved(request) && isCompleted)
      yield `${request.prompt} was approved, and never paid`;
  }
}

/** Each attempt to send an event has a payload of its own, and a flow's reply lists the payloads that it got. */
function* eachEventArrivesOnce({ records }) {
  for (const { prompt, reply } of records.filter(({ ensemble, reply }) => ensemble === "flow" && reply)) {
    const got = reply.text.match(/event-\d+/g);
    if (new Set(got).size < got.length) yield `${prompt} got the events ${got}`;
  }
}

function* callsFailOnlyAsRetryable({ load, processes }) {
  const isExpected = ({ method, code, retryable }) =>
    retryable || code === "agent_crashed" || (code === "not_found" && (method === "decide" || method === "sendEvent"));
  for (const { method, code, message } of load.failures.filter((failure) => !isExpected(failure)))
    yield `${method} failed as ${code}: ${message}`;
  for (const { name, crash } of processes) if (crash !== undefined) yield `${name} exited by itself: ${crash}`;
}

/** Without this, a run in which nothing happened would pass. */
function* everyKindOfWorkRan({ records }) {
  for (const name of ENSEMBLES) {
    if (!records.some(({ ensemble, reply }) => ensemble === name && reply)) yield `no request to ${name} completed`;
  }
}

const checks = [
  noRequestIsLost,
  noRequestSettlesTwice,
  theInboxGivesEachTellOnce,
  noRecordedStepRepeats,
  noTurnsInterleave,
  eachDecisionCountsOnce,
  eachEventArrivesOnce,
  callsFailOnlyAsRetryable,
  everyKindOfWorkRan,
];

/** The violations, under the name of each check that found any. */
export const violationsIn = (evidence) =>
  Object.fromEntries(checks.map((check) => [check.name, [...check(evidence)]]).filter(([, found]) => found.length > 0));

/** How many steps ran again because a fault came before their results were recorded. */
export const interruptedSteps = (evidence) => [...stepsOf(evidence).values()].filter(({ length }) => length > 1).length;
