import { sessionFormatOf } from "../contracts/backend.ts";
import { Dispatch } from "../conversation/dispatch.ts";
import type { Request } from "../conversation/request.ts";
import type { AgentRef } from "../conversation/roster.ts";
import type { SavedDispatch } from "../store/saved.ts";

export function saveDispatch(dispatch: Dispatch): SavedDispatch {
  const { request, id, ref, ask, prompt, answer, output, messages, handoffTools, retries, followUps } = dispatch;
  return {
    id,
    agent: ref.id,
    call: ask?.call,
    prompt: prompt === request.view.prompt ? undefined : prompt,
    answer,
    output,
    messages,
    handoffTools,
    retries,
    followUps,
    place: dispatch.turn || followUps > 0 ? 0 : dispatch.sequence,
    format: sessionFormatOf(ref.definition.backend),
    steps: [...(dispatch.steps ?? [])].map(([key, result]) => ({ key, result })),
  };
}

export function restoreDispatch(request: Request, ref: AgentRef, saved: SavedDispatch): Dispatch {
  const { agent: _agent, format: _format, call, prompt = request.view.prompt, place, steps, ...unchanged } = saved;
  return Object.assign(new Dispatch(request, ref, prompt, saved.answer), unchanged, {
    ask: call === undefined ? undefined : { call },
    sequence: place,
    steps: new Map(steps.map(({ key, result }) => [key, result])),
  });
}
