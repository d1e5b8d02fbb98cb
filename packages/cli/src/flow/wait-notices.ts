import type { FlowStep } from "@troupe/core";
import type { Screen } from "../output/screen.ts";
import { isEventWait, OpenSteps } from "./open-steps.ts";
import { describeWait, typedWord } from "./wording.ts";

/** Says how to send an event of `type` to the request `token`. */
export type SendAdvice = (token: string, type: string) => string;

export const replAdvice =
  (name: string): SendAdvice =>
  (token, type) =>
    `send ${typedWord(name)} ${token} ${typedWord(type)} [PAYLOAD]`;

/** The URL of the server or the store is not repeated, because a URL may hold a password. */
export const commandAdvice =
  (name: string, { url, restate, store }: { url?: string; restate?: string; store?: string | false }): SendAdvice =>
  (token, type) =>
    `troupe ${replAdvice(name)(token, type)}${url ? " --url URL" : restate ? " --restate URL" : store ? " --store STORE" : ""}`;

export function waitNotice(name: string, token: string, step: FlowStep, advice?: SendAdvice): string {
  const how = advice && isEventWait(step) ? `\n  ${advice(token, step.name)}` : "";
  return `${name} ${token} ${describeWait(step)}.${how}`;
}

/** Tells the user once of each type of event that a request waits for, however many of its calls wait for it. */
export class WaitNotices {
  readonly steps = new OpenSteps();
  readonly #screen: Screen;
  readonly #name: string;
  readonly #advice: SendAdvice | undefined;
  readonly #told = new Set<string>();
  /** Set while another part of the command shows this request. */
  isMuted = false;
  #token = "";
  #soon: NodeJS.Immediate | undefined;

  constructor(screen: Screen, name: string, advice?: SendAdvice) {
    this.#screen = screen;
    this.#name = name;
    this.#advice = advice;
  }

  update(token: string, step: FlowStep): void {
    this.#token = token;
    this.steps.update(step);
    if (step.kind !== "event") return;
    if (step.status === "completed") this.#told.delete(step.name);
    // A wait that an early event ends at once needs no notice, so the events that have already come are read first.
    if (isEventWait(step)) this.#soon ??= setImmediate(() => this.#tell());
  }

  /** Tells again of all that the request still waits for. */
  repeat(): void {
    this.#told.clear();
    this.#tell();
  }

  close(): void {
    clearImmediate(this.#soon);
  }

  #tell(): void {
    this.#soon = undefined;
    for (const step of this.steps.all.filter(isEventWait)) {
      if (!this.#told.has(step.name) && !this.isMuted)
        this.#screen.alert(waitNotice(this.#name, this.#token, step, this.#advice));
      this.#told.add(step.name);
    }
  }
}
