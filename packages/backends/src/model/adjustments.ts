import type { ProviderError } from "../http/provider-error.ts";
import { type Quirk, withQuirk } from "../providers/quirks.ts";
import type { CallContext } from "./call.ts";
import { omissionsFor } from "./omissions.ts";
import { type Plan, planRequest, type Question, type RequestForm } from "./request.ts";
import { lostChain, type QuirkCandidate, quirksBehind } from "./symptoms.ts";
import type { Omission } from "./transcript.ts";

const longestQuote = 300;
const losses: Partial<Record<Omission, string>> = {
  toolImages: "the images that tools returned",
  attachments: "the attachments of earlier turns",
};

/** One change to a request that might make the server accept it. */
type Change = QuirkCandidate | { omission: Omission } | { leaveChain: true };

/**
 * The request of one model call, as the server's rejections change it.
 * The changes come to an end: each is made at most once, and a request that was rejected is never sent again.
 */
export class RequestAdjustments {
  /** The request to send next. */
  plan: Plan;
  /** The quirks that were guessed in this call, and would hold for the next. */
  readonly guessedQuirks: Quirk[] = [];
  /** Says that the model no longer sees something that the user or a tool gave it. */
  warning: string | undefined;
  #form: RequestForm;
  readonly #rejected: Plan[] = [];
  readonly #context: CallContext;
  readonly #question: Question;

  constructor(context: CallContext, question: Question) {
    this.#context = context;
    this.#question = question;
    this.#form = { quirks: context.capabilities.quirksOf(context.target), mayChain: true, omissions: [] };
    this.plan = planRequest(context, question, this.#form);
  }

  get omissions(): Omission[] {
    return [...this.#form.omissions];
  }

  /** Moves `plan` on to a request that may avoid this providerError. Returns false if there is none. */
  after(providerError: ProviderError): boolean {
    this.#rejected.push(this.plan);
    for (const change of this.#changesFor(providerError)) {
      const form = changed(this.#form, change);
      const plan = planRequest(this.#context, this.#question, form);
      if (this.#rejected.some((rejected) => sendsTheSame(rejected, plan))) continue;
      this.#form = form;
      this.plan = plan;
      if ("quirk" in change && !change.symptom.thisCallOnly) this.guessedQuirks.push(change.quirk);
      if ("omission" in change && losses[change.omission]) this.#warnOfLosses(providerError);
      return true;
    }
    return false;
  }

  /** Changes of form mostly come before omissions, because they hide nothing from the model. */
  #changesFor(providerError: ProviderError): Change[] {
    const { request } = this.plan;
    const quirks = quirksBehind(providerError).filter(({ quirk }) => !this.guessedQuirks.includes(quirk));
    const chainIsLost = lostChain(providerError, request) && !quirks.some(({ quirk }) => quirk === "noChaining");
    return [
      ...(chainIsLost ? [{ leaveChain: true } as const] : []),
      ...quirks.filter(({ symptom }) => !symptom.afterOmissions),
      ...omissionsFor(providerError, request).map((omission) => ({ omission })),
      ...quirks.filter(({ symptom }) => symptom.afterOmissions),
    ];
  }

  #warnOfLosses({ message }: ProviderError): void {
    const { options, endpoint } = this.#context.target;
    const what = this.#form.omissions.flatMap((each) => losses[each] ?? []).join(" and ");
    const said = endpoint.redactor.message(message).slice(0, longestQuote);
    this.warning = `${options.model} at ${endpoint.label} goes on without ${what}. It said: ${said}`;
  }
}

function changed(form: RequestForm, change: Change): RequestForm {
  if ("quirk" in change) return { ...form, quirks: withQuirk(form.quirks, change.quirk) };
  // An omission also leaves the chain, because the server's own copy of the history still has what is omitted.
  const omissions = "omission" in change ? [...form.omissions, change.omission] : form.omissions;
  return { ...form, omissions, mayChain: false };
}

const sendsTheSame = ({ outgoing: a }: Plan, { outgoing: b }: Plan) => a.url.href === b.url.href && a.body === b.body;
