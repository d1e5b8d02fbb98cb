import type { Complaint } from "../http/complaint.ts";
import type { Wire } from "../http/wire.ts";
import type { Quirk } from "../providers/presets.ts";
import { omissionFor } from "./omissions.ts";
import type { Plan, Wording } from "./request.ts";
import { lostChain, quirkBehind, wayAroundSchema } from "./symptoms.ts";
import type { Target } from "./target.ts";
import type { Omission } from "./transcript.ts";

const longestQuote = 300;
const losses: Partial<Record<Omission, string>> = {
  toolImages: "the images that tools returned",
  attachments: "the attachments of earlier turns",
};

/** The changes that a server's rejections bring to one model call. Each can be made once, so they come to an end. */
export class Rewording implements Wording {
  readonly quirks: Set<Quirk>;
  /** The quirks that were guessed in this call, and would hold for the next. */
  readonly suspected: Quirk[] = [];
  readonly omissions: Omission[] = [];
  mayChain = true;
  /** Says that the model no longer sees something that the user or a tool gave it. */
  warning: string | undefined;
  readonly #target: Target;

  constructor(target: Target, quirks: Set<Quirk>) {
    this.#target = target;
    this.quirks = quirks;
  }

  /** Whether there is another way to put the request that drew this complaint. */
  after(complaint: Complaint, { dialect, request }: Plan, body: Wire): boolean {
    const wayAround = wayAroundSchema(complaint, request);
    const quirk = quirkBehind(complaint, this.#target, dialect, body);
    const omission = omissionFor(complaint, request);
    if (wayAround) this.quirks.add(wayAround);
    else if (quirk === "noChaining" && !this.quirks.has(quirk)) this.#suspect(quirk);
    else if (lostChain(complaint, request)) this.mayChain = false;
    else if (omission) this.#omit(omission, complaint);
    else if (quirk && !this.quirks.has(quirk)) this.#suspect(quirk);
    else return false;
    return true;
  }

  #suspect(quirk: Quirk): void {
    this.quirks.add(quirk);
    this.suspected.push(quirk);
  }

  #omit(omission: Omission, { message }: Complaint): void {
    this.omissions.push(omission);
    // The server's own copy of the history still has it.
    this.mayChain = false;
    if (!losses[omission]) return;
    const { options, endpoint } = this.#target;
    const what = this.omissions.flatMap((each) => losses[each] ?? []).join(" and ");
    const said = endpoint.redactor.message(message).slice(0, longestQuote);
    this.warning = `${options.model} at ${endpoint.label} goes on without ${what}. It said: ${said}`;
  }
}
