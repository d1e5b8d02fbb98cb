import { type Message, textOf } from "@troupe/core";
import { z } from "zod";

/**
 * `/api/generate` remembers through `context`, numbers that the client sends back unread. Ours are the exchange so far
 * as JSON, three bytes to a number, so that the server keeps nothing. Images and the system prompt are left out.
 */
export function contextOf(messages: readonly Message[]): number[] {
  const said = messages.flatMap(({ role, content }) => (role === "system" ? [] : [[role, textOf(content)]]));
  // The spaces fill up the last number.
  const bytes = Buffer.from(`${JSON.stringify(said)}  `);
  return Array.from({ length: Math.floor(bytes.length / 3) }, (_, index) => bytes.readUIntBE(index * 3, 3));
}

const saidSchema = z.array(z.tuple([z.enum(["user", "assistant"]), z.string()]));

function messagesIn(context: readonly unknown[]): Message[] | undefined {
  try {
    const bytes = Buffer.alloc(context.length * 3);
    for (const [index, value] of context.entries()) bytes.writeUIntBE(Number(value), index * 3, 3);
    return saidSchema.parse(JSON.parse(bytes.toString() || "[]")).map(([role, content]) => ({ role, content }));
  } catch {
    return undefined;
  }
}

export const contextSchema = z.array(z.unknown()).transform((context, { issues }) => {
  const messages = messagesIn(context);
  if (!messages) issues.push({ code: "custom", input: context, message: "expected a context that this server gave" });
  return messages ?? z.NEVER;
});
