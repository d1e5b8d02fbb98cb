import type { ReplicaReport } from "@troupe/core/replica";
import { z } from "zod";
import type { RowChanges } from "./row-changes.ts";

// The argument and the result of the SQL function `exchange`. A list that would be empty is left out.

export interface LeaseRow {
  id: string;
  ensemble: string;
  /** The conversation's key, as JSON. */
  key: string;
}

export interface CommandRow {
  id: string;
  lease: string;
  ensemble: string;
  key: string;
  body: string;
}

export interface ReplyRow {
  command: string;
  kind: "message" | "answer" | "replace";
  body: string;
}

export interface Batch {
  rows?: RowChanges;
  /** Set if `rows` settles a request, for which another replica may be waiting. */
  settles?: true;
  /** The leases of new ephemeral conversations, which nobody else can have. */
  created?: LeaseRow[];
  released?: string[];
  wanted?: LeaseRow[];
  commands?: CommandRow[];
  withdrawn?: string[];
  replies?: ReplyRow[];
  /** The rows of the table `messages` that this replica has delivered, by `position`. The batch deletes them. */
  read?: number[];
  report?: ReplicaReport;
  lastNumber?: number;
  poll?: {
    /** The ensembles whose commands this replica takes. Absent if it takes no work at all. */
    wanted?: string[];
    /** Those of `wanted` whose other unowned work it takes too. */
    withRoom: string[];
    /** The ids of the commands that this replica is already serving. */
    received: Record<string, 0>;
    awaited: { ensemble: string; number: number }[];
    now: number;
  };
}

export const unlessEmpty = <Item>(items: Item[]): Item[] | undefined => (items.length > 0 ? items : undefined);

const text = z.string();
const listOf = <Item>(item: z.ZodType<Item>) => z.array(item).default([]);

const news = z.object({
  commands: listOf(z.object({ id: text, lease: text, body: text })),
  withdrawn: listOf(text),
  messages: listOf(z.object({ position: z.number(), command: text, is_answer: z.boolean(), body: text })),
  settled: listOf(z.object({ ensemble: text, number: z.number() })),
  toWake: listOf(text),
  ensemblesVersion: z.number(),
});

const receipt = z.object({
  expired: z.undefined().optional(),
  lastNumber: z.number(),
  now: z.number(),
  taken: listOf(z.object({ id: text, key: text, isStored: z.boolean() })),
  news: news.optional(),
});

const expiry = z.object({ expired: z.literal(true), wasApplied: z.boolean(), hasLostCommits: z.boolean() });

export const exchangeResult = z.union([receipt, expiry]);

/** The answer to a replica that has lost its leases, and has to join again. */
export type Expiry = z.infer<typeof expiry>;
export type News = z.infer<typeof news>;
export type Receipt = z.infer<typeof receipt>;
