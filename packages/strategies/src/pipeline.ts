import {
  attachmentsOf,
  defineStrategy,
  type Op,
  ops,
  type Prompt,
  type StrategyRequest,
  TroupeError,
  textOf,
  withAttachments,
} from "@troupe/core";
import { z } from "zod";
import { fill, placeholdersIn } from "./template.ts";

interface Stage {
  name: string;
  template: string | undefined;
  seesRequest: boolean;
}

export const pipeline = defineStrategy({
  name: "pipeline",
  roles: { stages: "many" },
  memberKeys: z.object({
    prompt: z
      .string()
      .min(1)
      .optional()
      .describe("What the stage is sent, with {{input}}, {{request}} and {{stages.NAME}} filled in."),
  }),
  layout: { view: "stages" },
  accepts: () => ({ output: true }),

  plan({ members: { stages } }, problem): Stage[] {
    if (stages.length === 0) problem(["stages"], "a pipeline needs at least one stage");
    return stages.map(({ name, keys }, index) => {
      const template = typeof keys.prompt === "string" ? keys.prompt : undefined;
      if (template === undefined) return { name, template, seesRequest: index === 0 };
      const used = placeholdersIn(template);
      const known = ["input", "request", ...stages.slice(0, index).map((earlier) => `stages.${earlier.name}`)];
      const choices = known.map((name) => `{{${name}}}`).join(", ");
      for (const unknown of used.filter((name) => !known.includes(name)))
        problem(["stages", index, "prompt"], `{{${unknown}}} is unknown here. This stage can use ${choices}`);
      return { name, template, seesRequest: used.includes("request") || (index === 0 && used.includes("input")) };
    });
  },
  answeredBy: (stages) => stages.slice(-1).map(({ name }) => name),
  verdicts: (stages) => ({ from: stages.at(-1)?.name ?? "" }),

  onRequest: ({ plan, request }) => ({ state: [] as string[], ops: nextStage(plan, request, []) }),

  onResponse({ plan, request, state, response }) {
    const outputs = [...state, response.text];
    return outputs.length === plan.length
      ? { ops: [ops.reply(response)] }
      : { state: outputs, ops: nextStage(plan, request, outputs) };
  },

  // Only the stages after the one that has the request may have changed.
  canResume({ plan, request, state, formerMembers }) {
    const reached = formerMembers.slice(0, state.length + 1);
    const isLast = (stages: unknown[]) => stages.length === reached.length;
    // The request's `output` went to the stage that was the last at the time.
    if (request.structured && isLast(formerMembers) !== isLast(plan)) return false;
    return reached.every((name, index) => plan[index]?.name === name);
  },
});

function nextStage(stages: Stage[], request: StrategyRequest, outputs: string[]): Op[] {
  const stage = stages[outputs.length];
  if (!stage) return [];
  const prompt = promptFor(stage, stages, request, outputs);
  if (textOf(prompt).trim() !== "" || attachmentsOf(prompt).length > 0)
    return [ops.dispatch(stage.name, prompt, { answer: outputs.length === stages.length - 1 })];

  const used = placeholdersIn(stage.template ?? "{{input}}");
  const source = stages.find(({ name }) => used.includes(`stages.${name}`)) ?? stages[outputs.length - 1];
  const message = `The stage "${source?.name}" gave no text, so there is nothing to send to "${stage.name}".`;
  return [ops.replyError(new TroupeError("invalid_output", message, { agent: source?.name }))];
}

function promptFor(stage: Stage, stages: Stage[], request: StrategyRequest, outputs: string[]): Prompt {
  if (stage.template === undefined) return outputs.at(-1) ?? request.prompt;
  const text = fill(stage.template, (key) => {
    if (key === "request") return request.text;
    if (key === "input") return outputs.at(-1) ?? request.text;
    return outputs[stages.findIndex(({ name }) => key === `stages.${name}`)] ?? "";
  });
  return stage.seesRequest ? withAttachments(text, request.prompt) : text;
}
