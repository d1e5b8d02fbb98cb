import type { Conversation } from "../conversation/conversation.ts";
import type { CheckpointLog } from "../conversation/persistence.ts";
import type { Request } from "../conversation/request.ts";
import { type AgentMemory, type Memory, parseCheckpoint, type SavedCheckpoints } from "../store/conversation-image.ts";
import { type Edit, editsBetween, snapshot } from "../store/json-edits.ts";
import { numberOf } from "../store/tokens.ts";
import type { Json } from "../values/json.ts";

/** The most characters of older checkpoints. Only one that restores trimmed or replaced memory is large. */
const maxSize = 1024 * 1024;
const noMemory: Memory = {};

/** The newest checkpoint refers to the sessions themselves, which are never changed in place and so need no copy. */
interface Newest {
  first: number;
  last: number;
  memory: Memory;
  /** After a load, `memory` is the loaded memory, and these edits lead from it to the checkpoint. */
  edits?: Edit[];
}

/**
 * What a conversation remembered when each of its latest requests began, so that `fork` can go back there. A checkpoint is
 * kept as its difference from the next. For a transcript that has only grown, that is its earlier length.
 */
export class Checkpoints implements CheckpointLog {
  readonly #conversation: Conversation;
  #older: string[] | undefined;
  #olderSize = 0;
  #newest: Newest | undefined;
  /** The requests since the newest checkpoint that began while another ran. */
  #overlapping: [first: number, last: number] | undefined;
  #isPartial = false;

  static of({ checkpoints }: Conversation): Checkpoints | undefined {
    return checkpoints instanceof Checkpoints ? checkpoints : undefined;
  }

  constructor(conversation: Conversation) {
    this.#conversation = conversation;
  }

  get bytes(): number {
    return 2 * this.#olderSize;
  }

  take(request: Request, overlaps: boolean): void {
    const number = outermostNumberOf(request);
    const newest = this.#newest;
    if (number === (this.#overlapping?.[1] ?? newest?.last)) return;
    if (overlaps && newest) {
      // Members whose history is fresh remember nothing of the other request, so the newest checkpoint holds for both.
      if (this.#conversation.info.history !== "keep") newest.last = number;
      else this.#overlapping = [this.#overlapping?.[0] ?? number, number];
      return;
    }
    const memory = memoryOf(this.#conversation);
    if (newest) {
      const edits = editsTo(newest, memory);
      if (edits.length === 0 && !this.#overlapping) {
        newest.last = number;
        return;
      }
      for (const text of this.#textsOf(newest, edits)) this.#keep(text);
    } else this.#isPartial ||= memory !== noMemory;
    this.#newest = { first: number, last: number, memory: withSharedCopied(memory) };
    this.#overlapping = undefined;
  }

  resumed(request: Request, overlaps: boolean): void {
    // A checkpoint is saved only once the memory has changed, so until then it can be taken again. A conversation that has
    // a memory and no checkpoint is from an earlier release, and may already hold a part of this request.
    if (this.#newest || memoryOf(this.#conversation) === noMemory) this.take(request, overlaps);
  }

  save(): SavedCheckpoints | undefined {
    const newest = this.#newest;
    if (!newest) return undefined;
    const edits = editsTo(newest, memoryOf(this.#conversation));
    const older = this.#older ?? [];
    // A checkpoint that equals the present memory is left out, which saves a write when a request begins. It is needed
    // only as the first of a partial list, to say from which request on the memory is known.
    const isImplied = edits.length === 0 && !this.#overlapping && (older.length > 0 || !this.#isPartial);
    const list = isImplied ? older : [...older, ...this.#textsOf(newest, edits)];
    return list.length > 0 ? { list, isPartial: this.#isPartial || undefined } : undefined;
  }

  /** Call once the conversation's memory has been restored. Damaged checkpoints only keep a fork from going back. */
  restore(saved: SavedCheckpoints | undefined): void {
    const list = [...(saved?.list ?? [])];
    try {
      for (let text = list.pop(); text !== undefined; text = list.pop()) {
        const [first, last, edits] = parseCheckpoint(text);
        if (edits) {
          this.#newest = { first, last, edits, memory: withSharedCopied(memoryOf(this.#conversation)) };
          break;
        }
        this.#overlapping = [first, last];
      }
    } catch {
      this.#overlapping = undefined;
      return;
    }
    this.#isPartial = saved?.isPartial === true;
    for (const text of list) this.#keep(text);
  }

  #textsOf({ first, last }: Newest, edits: Edit[]): string[] {
    const own = JSON.stringify([first, last, edits]);
    return this.#overlapping ? [own, JSON.stringify([...this.#overlapping, null])] : [own];
  }

  #keep(text: string): void {
    // A first `push` would make V8 allocate room for 16 more items, which most conversations never need.
    if (this.#older) this.#older.push(text);
    else this.#older = [text];
    this.#olderSize += text.length;
    while (this.#older.length >= this.#conversation.ensemble.limits.maxHistory || this.#olderSize > maxSize) {
      this.#olderSize -= this.#older.shift()?.length ?? 0;
      this.#isPartial = true;
    }
  }
}

export function memoryOf({ shared, roster }: Conversation): Memory {
  let agents: Record<string, AgentMemory> | undefined;
  for (const [name, ref] of roster.changes) {
    const record = ref?.agent?.record ?? ref?.inherited;
    const isStarted = ref && !roster.declares(name, ref.definition);
    const hasState = record?.setUp !== undefined || record?.state !== undefined;
    if (ref && ref.session.data === undefined && !isStarted && !hasState) continue;
    const agent: AgentMemory = ref ? {} : { removed: true };
    if (isStarted) agent.from = ref.definition.name;
    if (ref?.session.data !== undefined) agent.session = ref.session.data;
    if (ref?.session.format !== undefined) agent.format = ref.session.format;
    if (hasState) agent.behavior = record.state === undefined ? {} : { state: record.state };
    agents ??= {};
    if (name === "__proto__") agents = { ...agents, [name]: agent };
    else agents[name] = agent;
  }
  if (shared === undefined) return agents ? { agents } : noMemory;
  return agents ? { shared, agents } : { shared };
}

/** Nothing keeps a strategy from changing its shared state in place, as the engine does for a behavior's state. */
const withSharedCopied = (memory: Memory): Memory =>
  typeof memory.shared === "object" ? { ...memory, shared: snapshot(memory.shared) } : memory;

function editsTo({ memory, edits }: Newest, present: Memory): Edit[] {
  // The cast is safe because sessions and states are plain JSON.
  const own = editsBetween(present as Json, memory);
  return edits ? [...own, ...edits] : own;
}

/** A nested conversation's checkpoints are numbered by the caller's requests too, since those are what `fork` is given. */
function outermostNumberOf(request: Request): number {
  return request.parent ? outermostNumberOf(request.parent.request) : numberOf(request.token);
}
