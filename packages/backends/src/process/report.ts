import { free, type ProgressEvent, type ResultEvent, type Turn } from "@troupe/core";
import type { Output } from "../output/index.ts";
import type { Secrets, TextFilter } from "./secrets.ts";
import { addSpending, nothingSpent, type Spending } from "./spending.ts";

export type Progress = Exclude<ProgressEvent, { type: "usage" | "partial" }>;

export type ResponseInfo = Pick<ResultEvent, "model" | "responseId">;

export type TurnControls<Session> = Pick<Turn<unknown, Session>, "emit" | "checkpoint" | "nextStep" | "checkBudget">;

/** Where a translator tells of one run of a program. No key gets past it. */
export class Report<Session> {
  /** What the run has checkpointed. */
  saved: { session?: Session } | undefined;
  /** What the whole run spent. The program's own account, where it gives one, replaces the sum of the steps. */
  total: Spending | undefined;
  /** The part of that which has been emitted. */
  emitted = nothingSpent;
  /** The model and the response that the answer came from, as far as the program has said. */
  response: ResponseInfo | undefined;
  readonly secrets: Secrets;
  readonly #turn: TurnControls<Session>;
  readonly #output: Output | undefined;
  readonly #filters: Record<"text" | "reasoning" | "structured", TextFilter>;
  #final = false;
  #readPartial: ((delta: string) => void) | undefined;

  constructor(turn: TurnControls<Session>, secrets: Secrets, output: Output | undefined) {
    this.#turn = turn;
    this.secrets = secrets;
    this.#output = output;
    this.#filters = {
      text: secrets.stream((text) => {
        turn.emit({ type: "text", text, ...(this.#final && { final: true }) });
        this.#partial(text);
      }),
      reasoning: secrets.stream((text) => turn.emit({ type: "reasoning", text })),
      structured: secrets.stream((json) => this.#partial(json)),
    };
  }

  emit(event: Progress): void {
    if (event.type === "text") {
      this.#filters.reasoning.flush();
      this.#final = event.final === true;
      this.#filters.text.push(event.text);
    } else if (event.type === "reasoning") this.#filters.reasoning.push(event.text);
    else if (event.type === "warning") this.#turn.emit({ ...event, message: this.secrets.hide(event.message) });
    else {
      this.flush();
      this.#turn.emit(this.#hidden(event));
    }
  }

  /** A piece of structured output that does not come as text. */
  structured(delta: string): void {
    this.#filters.structured.push(delta);
  }

  /** One model call, emitted at once so that a budget can stop a long run and a cancel does not lose it. */
  spend(step: Spending): void {
    // The program may yet name the price, and an unknown one could not be taken back.
    const soFar = { usage: step.usage, cost: step.cost ?? free };
    this.#turn.emit({ type: "usage", ...soFar });
    this.emitted = addSpending(this.emitted, soFar);
    this.total = addSpending(this.total ?? nothingSpent, step);
  }

  answeredBy({ model, responseId }: ResponseInfo): void {
    this.response = {
      ...(model && { model: this.secrets.hide(model) }),
      ...(responseId && { responseId: this.secrets.hide(responseId) }),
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

  #hidden(event: Progress): Progress {
    const { secrets } = this;
    if (event.type === "tool_use") {
      return {
        ...event,
        id: secrets.hide(event.id),
        name: secrets.hide(event.name),
        input: secrets.hideIn(event.input),
      };
    }
    if (event.type !== "tool_result") return event;
    return { ...event, id: secrets.hide(event.id), output: secrets.hideIn(event.output) };
  }
}
