import type { Wire } from "../http/wire.ts";

/** Where a request is marked for the provider's prompt cache. A mark ends a prefix that the provider should cache. */
export interface CacheMarks {
  /** The fields that mark a content block. */
  mark: Wire;
  instructions: boolean;
  /** How many of the latest inputs are marked. An input is what the user and the tools say between two answers. */
  history: number;
  /** Fields for the top of the request. */
  fields?: Wire;
}

export const withLastMarked = (blocks: readonly Wire[], mark: Wire): Wire[] =>
  blocks.map((block, at) => (at === blocks.length - 1 ? { ...block, ...mark } : block));

/**
 * Marks the last block of each of the latest inputs. `inputField` names the field that holds the content of a user's or
 * a tool's message. Text in every such field becomes a block of `textType`, so that a prefix keeps its form as marks move on.
 */
export function withHistoryMarked(
  messages: Wire[],
  cache: CacheMarks | undefined,
  textType: string,
  inputField: (message: Wire) => string | undefined,
): Wire[] {
  if (!cache?.history) return messages;
  const fields = messages.map(inputField);
  const ends = fields.flatMap((field, at) => (field && !fields[at + 1] ? [at] : [])).slice(-cache.history);
  return messages.map((message, at) => {
    const field = fields[at];
    const content = field && message[field];
    if (!field || !content) return message;
    const blocks: Wire[] = Array.isArray(content) ? content : [{ type: textType, text: content }];
    return { ...message, [field]: ends.includes(at) ? withLastMarked(blocks, cache.mark) : blocks };
  });
}
