import { createHash } from "node:crypto";
import { z } from "zod";

/** One conversation, which is one virtual object. */
export interface Place {
  ensemble: string;
  tenant?: string;
  conversation: string;
  ephemeral?: boolean;
}

const placeSchema = z.tuple([z.string(), z.string().nullable(), z.string(), z.literal(1).optional()]);
const encode = (value: unknown) => Buffer.from(JSON.stringify(value)).toString("base64url");

export const keyOf = ({ ensemble, tenant, conversation, ephemeral }: Place): string =>
  encode([ensemble, tenant ?? null, conversation, ...(ephemeral ? [1] : [])]);

export function placeOf(key: string): Place | undefined {
  try {
    const [ensemble, tenant, conversation, ephemeral] = placeSchema.parse(
      JSON.parse(Buffer.from(key, "base64url").toString()),
    );
    const place = { ensemble, tenant: tenant ?? undefined, conversation, ephemeral: ephemeral === 1 };
    // Decoding passes over stray characters, and a key goes into a URL's path.
    return keyOf(place) === key ? place : undefined;
  } catch {
    return undefined;
  }
}

/** Tokens, and so approvals' ids, begin with their conversation's key: finding a request takes no lookup. */
export const keyIn = (token: string): string => String(token).split(".", 1)[0] ?? "";
export const tokenPrefixFor = (key: string, random: string): string => `${key}.${random.slice(0, 8)}-`;

export const digestOf = (text: string): string => createHash("sha256").update(text).digest("base64url");

/** What is listed for a whole ensemble is spread over this many objects, since each takes one write at a time. Changing it would hide what is there. */
const shardCount = 8;

type Listed = "activity" | "conversations";

export const shardsOf = (listed: Listed, ensemble: string): string[] =>
  Array.from({ length: shardCount }, (_, shard) => encode([listed, ensemble, shard]));

export function shardFor(listed: Listed, ensemble: string, key: string): string {
  return encode([listed, ensemble, createHash("sha256").update(key).digest().readUInt8() % shardCount]);
}

export const approvalsListing = "approvals";
export const specsListing = "specs";
export const shelfListing = (tenant: string | undefined, key: string): string =>
  `shelf-${digestOf(JSON.stringify([tenant ?? null, key]))}`;
