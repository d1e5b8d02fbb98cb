import {
  abortable,
  addUsage,
  type Backend,
  type Cost,
  defineBackend,
  describeValue,
  free,
  noUsage,
  TroupeError,
  type Turn,
  textOf,
  type Usage,
} from "@troupe/core";
import { z } from "zod";

export type ScriptedReply = string | Error | { text: string; usage?: Partial<Usage>; cost?: Cost | null };

const scriptedOptionsSchema = z.object({ model: z.string().optional(), instructions: z.string().optional() });

type ScriptedTurn = Turn<z.infer<typeof scriptedOptionsSchema>, string[]>;

/** One turn that the backend was asked to take. */
export interface ScriptedCall {
  readonly agent: string;
  readonly text: string;
  /** What the agent remembered: earlier prompts and answers, in order. */
  readonly history: readonly string[];
  /** The whole turn, with the prompt's parts, the options, the signal and `emit`. */
  readonly turn: ScriptedTurn;
  /** Ends a turn that the script left open. */
  respond(reply: ScriptedReply): void;
}

/** A list of replies, shared in order by all members on the backend, or a function. Returning nothing leaves a turn open. */
export type Script =
  readonly ScriptedReply[] | ((call: ScriptedCall) => ScriptedReply | undefined | Promise<ScriptedReply | undefined>);

export interface ScriptedBackend extends Backend<z.infer<typeof scriptedOptionsSchema>, string[]> {
  readonly calls: readonly ScriptedCall[];
  /** Returns the backend's calls one at a time, in order. Waits if the next call has not been made yet. */
  next(): Promise<ScriptedCall>;
}

/** A backend for tests that records what it is asked. With no script, every turn waits for `respond`. */
export function scriptedBackend(script: Script = () => undefined): ScriptedBackend {
  if (typeof script !== "function" && !Array.isArray(script)) {
    const message = `A script is an array of replies or a function, but this is ${describeValue(script)}.`;
    throw new TroupeError("invalid_config", message);
  }
  const calls: ScriptedCall[] = [];
  const waiting = new Map<number, (call: ScriptedCall) => void>();
  let given = 0;

  function scripted(call: ScriptedCall, index: number) {
    if (typeof script === "function") return script(call);
    return (
      script[index] ??
      new TroupeError("provider_error", `The script has ${script.length} replies, and this is call ${index + 1}.`)
    );
  }

  async function run(turn: ScriptedTurn): Promise<void> {
    const history = [...(turn.session ?? []), ...turn.messages.map(({ content }) => textOf(content))];
    const responded = new Promise<ScriptedReply>((respond, reject) => {
      const call = { agent: turn.agent, text: turn.text, history, turn, respond };
      const index = calls.push(call) - 1;
      waiting.get(index)?.(call);
      Promise.resolve(scripted(call, index)).then((reply) => reply !== undefined && respond(reply), reject);
    });
    const reply = await abortable(responded, turn.signal);
    if (reply instanceof Error) throw reply;
    if (Object(reply).tool) {
      const message = 'scriptedBackend calls no tools. Use { backend: "script", tools, replies }, which does.';
      throw new TroupeError("invalid_config", message);
    }
    const { text, usage = noUsage, cost = free } = typeof reply === "string" ? { text: reply } : reply;
    turn.emit({ type: "text", text, final: true });
    turn.emit({ type: "usage", usage: addUsage(noUsage, usage), cost });
    turn.checkpoint([...history, turn.text, text]);
    turn.emit({ type: "result", text });
  }

  return {
    ...defineBackend({
      name: "scripted",
      options: scriptedOptionsSchema,
      overridable: ["model", "instructions"],
      knowsPrice: () => true,
      run,
    }),
    calls,
    async next() {
      const index = given++;
      return calls[index] ?? new Promise((resolve) => waiting.set(index, resolve));
    },
  };
}
