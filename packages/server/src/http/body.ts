import { Failure, refusal } from "../failure.ts";
import type { BodyMemory } from "./body-memory.ts";

/** The deepest nesting allowed in a body. Deeper JSON could overflow the stack in recursive validation. */
const maxDepth = 128;

export function tooLarge(limit: number): Failure {
  const advice = "Send less, or raise the server's maxBodyBytes (--max-body).";
  return refusal(413, "invalid_input", `The body is larger than ${limit} bytes. ${advice}`);
}

/** Reads a JSON body; an empty body is `{}`. Content-Type is ignored, because `curl -d` sends the wrong type. */
export async function readJson(request: Request, limit: number, memory: BodyMemory): Promise<unknown> {
  const encoding = request.headers.get("content-encoding") ?? "identity";
  if (encoding !== "identity") throw refusal(415, "invalid_input", "The body is compressed. Send plain JSON.");
  if (request.bodyUsed) {
    throw refusal(500, "invalid_config", "Other middleware has read the body. Mount this handler before it.");
  }
  const bytes = await readBytes(request, limit, memory);
  memory.addValuesIn(bytes);
  const value = bytes.length === 0 ? {} : parse(bytes);
  if (isDeeperThan(maxDepth, value)) throw refusal(400, "invalid_input", `The body nests deeper than ${maxDepth}.`);
  return value;
}

async function readBytes({ body }: Request, limit: number, memory: BodyMemory): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  try {
    // Do not cancel the stream on `break`: that would close the connection before the 413 response is sent.
    for await (const chunk of body?.values({ preventCancel: true }) ?? []) {
      size += chunk.length;
      if (size > limit) break;
      memory.add(chunk.length);
      chunks.push(chunk);
    }
  } catch (thrown) {
    throw thrown instanceof Failure ? thrown : refusal(400, "cancelled", "The body was cut off.");
  }
  if (size > limit) throw tooLarge(limit);
  return Buffer.concat(chunks);
}

const utf8 = new TextDecoder("utf-8", { fatal: true });

function parse(bytes: Buffer): unknown {
  try {
    return JSON.parse(utf8.decode(bytes));
  } catch {
    throw refusal(400, "invalid_input", "The body is not valid JSON in UTF-8.", { reason: "invalid_json" });
  }
}

function isDeeperThan(depth: number, value: unknown): boolean {
  if (typeof value !== "object" || value === null) return false;
  return depth === 0 || Object.values(value).some((inner) => isDeeperThan(depth - 1, inner));
}
