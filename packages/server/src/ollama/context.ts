import { type Message, textOf } from "@troupe/core";
import { z } from "zod";

/**
 * Encodes the history as the `context` of `/api/generate`, an array of numbers that the client sends back unchanged.
 * Each number holds three bytes of JSON, so the server stores nothing. Images and the system prompt are left out.
 */
export function contextOf(messages: readonly Message[]): number[] {
  const said = messages.flatMap(({ role, content }) => (role === "system" ? [] : [[role, textOf(content)]]));
  // Pad with spaces, so that rounding down to a multiple of three bytes cuts off no JSON.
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
