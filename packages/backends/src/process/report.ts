import {
  free,
  type ProgressEvent,
  type RedactedStream,
  type Redactor,
  type ResultEvent,
  type Turn,
} from "@troupe/core";
import type { Output } from "../output/output.ts";
import { addSpending, nothingSpent, type Spending } from "../spending.ts";

export type Progress = Exclude<ProgressEvent, { type: "usage" | "partial" }>;

export type ResponseInfo = Pick<ResultEvent, "model" | "responseId">;

export type TurnControls<Session> = Pick<Turn<unknown, Session>, "emit" | "checkpoint" | "nextStep" | "checkBudget">;

/** Passes what a translator reads from one run of a program on to the turn, with secrets redacted. */
export class Report<Session> {
  /** The session that the run last saved. */
  saved: { session?: Session } | undefined;
  /** What the whole run spent. If the program reports a total, that total replaces the sum of the steps. */
  total: Spending | undefined;
  /** The part of `total` that has been emitted as usage events. */
  emitted = nothingSpent;
  /** The model and the response that the answer came from, as far as the program has said. */
  response: ResponseInfo | undefined;
  readonly redactor: Redactor;
  readonly #turn: TurnControls<Session>;
  readonly #output: Output | undefined;
  readonly #filters: Record<"text" | "reasoning" | "structured", RedactedStream>;
  #final = false;
  #readPartial: ((delta: string) => void) | undefined;

  constructor(turn: TurnControls<Session>, redactor: Redactor, output: Output | undefined) {
    this.#turn = turn;
    this.redactor = redactor;
    this.#output = output;
    this.#filters = {
      text: redactor.stream((text) => {
        turn.emit({ type: "text", text, ...(this.#final && { final: true }) });
        this.#partial(text);
      }),
      reasoning: redactor.stream((text) => turn.emit({ type: "reasoning", text })),
      structured: redactor.stream((json) => this.#partial(json)),
    };
  }

  emit(event: Progress): void {
    if (event.type === "text") {
      this.#filters.reasoning.flush();
      this.#final = event.final === true;
      this.#filters.text.push(event.text);
    } else if (event.type === "reasoning") this.#filters.reasoning.push(event.text);
    else {
      if (event.type !== "warning") this.flush();
      this.#turn.emit(this.redactor.json(event));
    }
  }

  /** Takes a piece of structured output that the program sends apart from its text. */
  structured(delta: string): void {
    this.#filters.structured.push(delta);
  }

  /** Emits one model call's usage at once, so that a budget can stop a long run and a cancel does not lose the usage. */
  spend(step: Spending): void {
    // An unknown cost is emitted as zero for now: the program may still report it, and `null` cannot be taken back.
    const soFar = { usage: step.usage, cost: step.cost ?? free };
    this.#turn.emit({ type: "usage", ...soFar });
    this.emitted = addSpending(this.emitted, soFar);
    this.total = addSpending(this.total ?? nothingSpent, step);
  }

  answeredBy({ model, responseId }: ResponseInfo): void {
    this.response = {
      ...(model && { model: this.redactor.text(model) }),
      ...(responseId && { responseId: this.redactor.text(responseId) }),
    };
  }

  checkpoint(session: Session): void {
    this.saved = session === undefined ? {} : { session };
    this.#turn.checkpoint(session);
  }

  nextStep(): void {
    this.flush();
    this.#turn.nextStep();
  }

  checkBudget(): void {
    this.#turn.checkBudget();
  }

  flush(): void {
    for (const filter of Object.values(this.#filters)) filter.flush();
    this.#readPartial = undefined;
  }

  #partial(delta: string): void {
    this.#readPartial ??= this.#output?.partials(this.#turn.emit);
    this.#readPartial?.(delta);
  }
}
