import { createHash } from "node:crypto";
import type { ConversationRef } from "@troupe/core/engine-parts";
import { z } from "zod";

const refSchema = z.tuple([z.string(), z.string().nullable(), z.string(), z.literal(1).optional()]);
const encode = (value: unknown) => Buffer.from(JSON.stringify(value)).toString("base64url");

/** Each conversation is a virtual object in Restate, under this key. */
export const keyOf = ({ ensemble, tenant, conversation, ephemeral }: ConversationRef): string =>
  encode([ensemble, tenant ?? null, conversation, ...(ephemeral ? [1] : [])]);

export function refOf(key: string): ConversationRef | undefined {
  try {
    const [ensemble, tenant, conversation, ephemeral] = refSchema.parse(
      JSON.parse(Buffer.from(key, "base64url").toString()),
    );
    const ref = { ensemble, tenant: tenant ?? undefined, conversation, ephemeral: ephemeral === 1 };
    // Base64 decoding ignores stray characters. A key goes into a URL's path, so only the exact encoding is accepted.
    return keyOf(ref) === key ? ref : undefined;
  } catch {
    return undefined;
  }
}

/** Tokens and approval ids begin with their conversation's key, so finding a request needs no lookup. */
export const keyIn = (token: string): string => String(token).split(".", 1)[0] ?? "";
export const tokenPrefixFor = (key: string, random: string): string => `${key}.${random.slice(0, 8)}-`;

export const digestOf = (text: string): string => createHash("sha256").update(text).digest("base64url");

/** An object takes one write at a time, so each listing is split into shards. Another count would lose stored entries. */
const shardCount = 8;

type Listed = "activity" | "conversations";

export const shardsOf = (listed: Listed, ensemble: string): string[] =>
  Array.from({ length: shardCount }, (_, shard) => encode([listed, ensemble, shard]));

const shardNumberOf = (key: string) => createHash("sha256").update(key).digest().readUInt8() % shardCount;

export const shardFor = (listed: Listed, ensemble: string, key: string): string =>
  encode([listed, ensemble, shardNumberOf(key)]);

export const feedShards: string[] = Array.from({ length: shardCount }, (_, shard) => `feed-${shard}`);
export const feedShardFor = (source: string): string => `feed-${shardNumberOf(source)}`;

export const approvalsListing = "approvals";
export const specsListing = "specs";
export const kvListing = (tenant: string | undefined, key: string): string =>
  `shelf-${digestOf(JSON.stringify([tenant ?? null, key]))}`;
