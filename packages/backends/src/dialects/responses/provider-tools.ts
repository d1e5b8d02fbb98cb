import { objectIn, parseJson, textIn, type Wire } from "../../http/wire.ts";
import type { Deltas } from "../dialect.ts";
import { binaryNote, readableOutput } from "../provider-tool-output.ts";

const clientActions = /^(apply_patch_call|local_shell_call|computer_call|custom_tool_call|mcp_approval_request)$/;
/** xAI runs these searches itself as part of `x_search`, but reports them as custom tool calls. */
const xSearches = /^x_(keyword_search|semantic_search|user_search|thread_fetch)$/;

/** Maps the type of a separate result item to the type of its call. Other calls hold their own result. */
const callTypeOf = new Map<unknown, string>([
  ["shell_call_output", "shell_call"],
  ["tool_search_output", "tool_search_call"],
  ["program_output", "program"],
]);
const answeredApart = new Set<unknown>(callTypeOf.values());

/** Whether the item asks the client for an action other than a function call. */
export function asksClient(item: Wire, output: Wire[]): boolean {
  const { type, execution, call_id, name } = item;
  if (type === "shell_call") {
    return !output.some((other) => other.type === "shell_call_output" && other.call_id === call_id);
  }
  if (type === "custom_tool_call" && xSearches.test(textIn(name))) return false;
  return clientActions.test(textIn(type)) || (type === "tool_search_call" && execution === "client");
}

/** Reports each tool call that the provider ran in one response, once, with its result. */
export class ProviderTools {
  readonly #deltas: Deltas;
  readonly #seen: Wire[] = [];
  /** Calls whose separate result item has not arrived yet. */
  readonly #waiting: { id: string; call: Wire }[] = [];

  constructor(deltas: Deltas) {
    this.#deltas = deltas;
  }

  /** Reads an output item once it is finished. An unfinished item does not have its input yet. */
  add(item: Wire): void {
    if (!isProviderItem(item) || this.#hasSeen(item)) return;
    this.#seen.push(item);
    if (callTypeOf.has(item.type)) this.#addResult(item);
    else this.#addCall(item);
  }

  /** Reads the items in the final response for which the stream sent no `output_item.done`. */
  addRest(output: Wire[]): void {
    const items = output.filter(isProviderItem);
    // Some servers give an item another id in the whole output, so items are also counted by type.
    const renamed = this.#seen.filter(({ id }) => !id || !items.some((item) => item.id === id)).map(({ type }) => type);
    for (const item of items.filter((item) => !this.#hasSeen(item))) {
      const at = renamed.indexOf(item.type);
      if (at < 0) this.add(item);
      else renamed.splice(at, 1);
    }
  }

  #hasSeen({ id, type }: Wire): boolean {
    return !!id && this.#seen.some((seen) => seen.id === id && seen.type === type);
  }

  #addCall(call: Wire): void {
    const given = call.type === "program" ? call.call_id : call.id || call.call_id;
    const id = textIn(given) || `${call.type}_${this.#seen.length}`;
    // A shell call may be meant for the client, so it is reported only when a result shows that the provider ran it.
    if (call.type !== "shell_call") this.#reportCall(id, call);
    if (answeredApart.has(call.type)) this.#waiting.push({ id, call });
    else this.#reportResult(id, call);
  }

  #addResult(result: Wire): void {
    const type = callTypeOf.get(result.type);
    const at = this.#waiting.findIndex(({ call }) => call.type === type && call.call_id === result.call_id);
    const [waiting] = at < 0 ? [] : this.#waiting.splice(at, 1);
    if (waiting?.call.type === "shell_call") this.#reportCall(waiting.id, waiting.call);
    // A program that calls the member's tools ends in a later response, so its call is not in `#waiting`.
    const id = type === "program" ? textIn(result.call_id) : waiting?.id;
    if (id) this.#reportResult(id, result);
  }

  #reportCall(id: string, call: Wire): void {
    const name = textIn(call.name) || textIn(call.type).replace(/_call$/, "");
    this.#deltas.providerTool({ type: "tool_use", id, name, input: inputOf(call), providerExecuted: true });
  }

  #reportResult(id: string, item: Wire): void {
    const isError = !!item.error || item.status === "failed" || item.status === "incomplete";
    const output = readableOutput(outputOf(item));
    this.#deltas.providerTool({ type: "tool_result", id, output, isError, providerExecuted: true });
  }
}

/** Whether the provider ran the item. New tools appear often, so any `…_call` not meant for the client counts. */
function isProviderItem(item: Wire): boolean {
  const type = textIn(item.type);
  if (type === "shell_call" || type === "program" || callTypeOf.has(type)) return true;
  return type.endsWith("_call") && type !== "function_call" && !asksClient(item, []);
}

function inputOf({ arguments: given, input, action, queries, code, revised_prompt }: Wire): unknown {
  const written = given || input;
  if (written) return typeof written === "string" ? (parseJson(written) ?? written) : written;
  const { sources: _, ...asked } = objectIn(action);
  const fields = Object.entries({ ...asked, queries: queries ?? asked.queries, code, prompt: revised_prompt });
  return Object.fromEntries(fields.filter(([, value]) => value !== undefined && value !== null));
}

/** A call's result, or else its status: most results are sent only if the request's `include` names them. */
function outputOf({ type, error, output, outputs, results, result, tools, action, status }: Wire): unknown {
  if (error) return error;
  if (type === "image_generation_call" && result) return binaryNote;
  return output ?? outputs ?? results ?? result ?? tools ?? objectIn(action).sources ?? status ?? "completed";
}
