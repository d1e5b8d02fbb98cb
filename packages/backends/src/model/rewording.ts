import type { Complaint } from "../http/complaint.ts";
import { type Quirk, withQuirk } from "../providers/quirks.ts";
import type { CallContext } from "./call.ts";
import { omissionsFor } from "./omissions.ts";
import { type Plan, planRequest, type Question, type Wording } from "./request.ts";
import { lostChain, quirksBehind, type Suspect } from "./symptoms.ts";
import type { Omission } from "./transcript.ts";

const longestQuote = 300;
const losses: Partial<Record<Omission, string>> = {
  toolImages: "the images that tools returned",
  attachments: "the attachments of earlier turns",
};

/** One change to a request that might make the server accept it. */
type Change = Suspect | { omission: Omission } | { leaveChain: true };

/**
 * The request of one model call, as the server's rejections change it.
 * The changes come to an end: each is made at most once, and a request that was rejected is never sent again.
 */
export class Rewording {
  /** The request to send next. */
  plan: Plan;
  /** The quirks that were guessed in this call, and would hold for the next. */
  readonly suspected: Quirk[] = [];
  /** Says that the model no longer sees something that the user or a tool gave it. */
  warning: string | undefined;
  #wording: Wording;
  readonly #rejected: Plan[] = [];
  readonly #context: CallContext;
  readonly #question: Question;

  constructor(context: CallContext, question: Question) {
    this.#context = context;
    this.#question = question;
    this.#wording = { quirks: context.lessons.quirksOf(context.target), mayChain: true, omissions: [] };
    this.plan = planRequest(context, question, this.#wording);
  }

  get omissions(): Omission[] {
    return [...this.#wording.omissions];
  }

  /** Moves `plan` on to a request that may avoid this complaint. Returns false if there is none. */
  after(complaint: Complaint): boolean {
    this.#rejected.push(this.plan);
    for (const change of this.#changesFor(complaint)) {
      const wording = changed(this.#wording, change);
      const plan = planRequest(this.#context, this.#question, wording);
      if (this.#rejected.some((rejected) => sendsTheSame(rejected, plan))) continue;
      this.#wording = wording;
      this.plan = plan;
      if ("quirk" in change && !change.symptom.thisCallOnly) this.suspected.push(change.quirk);
      if ("omission" in change && losses[change.omission]) this.#warnOfLosses(complaint);
      return true;
    }
    return false;
  }

  /** Changes of form mostly come before omissions, because they hide nothing from the model. */
  #changesFor(complaint: Complaint): Change[] {
    const { request } = this.plan;
    const quirks = quirksBehind(complaint).filter(({ quirk }) => !this.suspected.includes(quirk));
    const chainIsLost = lostChain(complaint, request) && !quirks.some(({ quirk }) => quirk === "noChaining");
    return [
      ...(chainIsLost ? [{ leaveChain: true } as const] : []),
      ...quirks.filter(({ symptom }) => !symptom.afterOmissions),
      ...omissionsFor(complaint, request).map((omission) => ({ omission })),
      ...quirks.filter(({ symptom }) => symptom.afterOmissions),
    ];
  }

  #warnOfLosses({ message }: Complaint): void {
    const { options, endpoint } = this.#context.target;
    const what = this.#wording.omissions.flatMap((each) => losses[each] ?? []).join(" and ");
    const said = endpoint.redactor.message(message).slice(0, longestQuote);
    this.warning = `${options.model} at ${endpoint.label} goes on without ${what}. It said: ${said}`;
  }
}

function changed(wording: Wording, change: Change): Wording {
  if ("quirk" in change) return { ...wording, quirks: withQuirk(wording.quirks, change.quirk) };
  // An omission also leaves the chain, because the server's own copy of the history still has what is omitted.
  const omissions = "omission" in change ? [...wording.omissions, change.omission] : wording.omissions;
  return { ...wording, omissions, mayChain: false };
}

const sendsTheSame = ({ outgoing: a }: Plan, { outgoing: b }: Plan) => a.url.href === b.url.href && a.body === b.body;
