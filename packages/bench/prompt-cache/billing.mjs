// The providers' prompt cache rules, as their documentation gives them. A token is four characters, and nothing expires.
import { createHash } from "node:crypto";

const shortestCachedPrefix = 1024;
const claudeLookback = 20;

/** A message's content as blocks, each with its text and its cache mark. */
function blocksOf(role, content) {
  const parts = typeof content === "string" ? [{ text: content }] : (content ?? []);
  return parts.map(({ cache_control, prompt_cache_breakpoint, ...part }) => ({
    role,
    text: part.text ?? JSON.stringify(part),
    mark: cache_control ?? prompt_cache_breakpoint,
  }));
}

/** The prompt of a request in any of the three APIs. `items` is its history, with whatever a stored response holds. */
export function promptOf(body, items) {
  const tools = blocksOf("tools", body.tools);
  const history = items.flatMap((item) => {
    if (item.type === "function_call") return blocksOf("assistant", item.name + item.arguments);
    const calls = item.tool_calls ? blocksOf("assistant", JSON.stringify(item.tool_calls)) : [];
    return [...blocksOf(item.role ?? "tool", item.content ?? item.output), ...calls];
  });
  const hash = createHash("sha256").update(body.model);
  let tokens = 0;
  return [...tools, ...blocksOf("system", body.system ?? body.instructions), ...history].map(({ role, text, mark }) => {
    tokens += Math.ceil(text.length / 4);
    return { prefix: hash.update(`${role}\n${text}\n`).copy().digest("hex"), tokens, mark, role };
  });
}

/** OpenAI reads and writes only at breakpoints. Unless the mode is explicit, it adds its own at each request's last message. */
function openaiRules(prompt, { prompt_cache_options: { mode, ttl } = {} }) {
  const marked = prompt.filter(({ mark }) => mark);
  const writePrice = ttl === "12h" ? 2.5 : 1.25;
  if (mode === "explicit") return { reads: marked.slice(-80), writes: marked.slice(-4), writePrice };
  const earlierEnds = prompt.filter((block, at) => block.role !== "assistant" && prompt[at + 1]?.role === "assistant");
  const own = prompt.at(-1);
  return { reads: [...marked, ...earlierEnds, own], writes: [...marked.slice(-3), own], writePrice };
}

/** Claude writes at each mark, and looks for earlier writes up to 20 blocks before one. */
function claudeRules(prompt) {
  const writes = prompt.filter(({ mark }) => mark);
  if (writes.length > 4) throw new Error("A maximum of 4 blocks with cache_control may be provided.");
  const reads = prompt.filter((_, at) => prompt.slice(at, at + claudeLookback).some(({ mark }) => mark));
  return { reads, writes, writePrice: writes.some(({ mark }) => mark.ttl === "1h") ? 2 : 1.25 };
}

/** One account's cache and its bill for input, at $2 for a million tokens and $0.10 for those read from the cache. */
export class Account {
  bill = { calls: 0, plain: 0, written: 0, read: 0, usd: 0 };
  #cached = new Set();

  /** Bills one request. Call `commit` once the response begins: only then can other requests read what it wrote. */
  charge(body, prompt) {
    const { reads, writes, writePrice } = (/claude/.test(body.model) ? claudeRules : openaiRules)(prompt, body);
    const stored = writes.filter(({ tokens }) => tokens >= shortestCachedPrefix);
    const read = Math.max(0, ...reads.filter(({ prefix }) => this.#cached.has(prefix)).map(({ tokens }) => tokens));
    const written = Math.max(read, ...stored.map(({ tokens }) => tokens)) - read;
    const plain = prompt.at(-1).tokens - read - written;
    const usd = ((plain + written * writePrice) * 2 + read * 0.1) / 1e6;
    for (const [key, amount] of Object.entries({ calls: 1, plain, written, read, usd })) this.bill[key] += amount;
    const commit = () => {
      for (const { prefix } of stored) this.#cached.add(prefix);
    };
    return { plain, written, read, commit };
  }
}
