import { messageOf, sleep, systemClock, TroupeError } from "@troupe/core";
import { type Dispatcher, request } from "undici";
import { repeatsKnownMs } from "../protocol.ts";

export interface Post {
  url: string;
  headers: Record<string, string>;
  body: string | undefined;
  signal: AbortSignal;
  dispatcher: Dispatcher;
}

interface Reply {
  /** The HTTP status. Absent if no response came. */
  status?: number;
  text: string;
  retryable: boolean;
  wasConnected: boolean;
}

const retryEveryMs = 250;
/** The statuses below 500 that are worth a retry. Restate answers 429 when it is overloaded. */
const retryableStatuses = [408, 425, 429];
const lostConnections = ["UND_ERR_SOCKET", "ECONNRESET", "EPIPE"];

/** Makes one call to Restate's ingress, and retries temporary failures until they have lasted for `reconnectMs`. */
export async function postUntilAnswered<Result>(post: Post, reconnectMs: number): Promise<Result> {
  const where = new URL(post.url).origin;
  // After this time Restate may have forgotten the idempotency key, and would run a retry as a new call.
  const lastRepeatAt = "idempotency-key" in post.headers ? systemClock.now() + repeatsKnownMs * 0.9 : Infinity;
  let giveUpAt: number | undefined;
  for (;;) {
    const sentAt = systemClock.now();
    const reply = await postOnce(post);
    post.signal.throwIfAborted();
    if (reply.status === 200) return valueIn(reply, where);
    const now = systemClock.now();
    // A long wait that a restart or a proxy cut off is a new failure, so the retry period starts again.
    if (reply.wasConnected && now - sentAt > reconnectMs) giveUpAt = undefined;
    giveUpAt ??= now + reconnectMs;
    if (!reply.retryable || now >= Math.min(giveUpAt, lastRepeatAt)) throw failure(reply, where);
    await sleep(systemClock, retryEveryMs, post.signal);
  }
}

async function postOnce({ url, ...options }: Post): Promise<Reply> {
  try {
    const { statusCode: status, headers, body } = await request(url, { method: "POST", ...options });
    // Restate stores a handler's own failure under the idempotency key, so a retry would get the same failure.
    const isFinal = headers["x-restate-error-source"] === "invocation";
    const retryable = !isFinal && (status >= 500 || retryableStatuses.includes(status));
    return { status, text: await body.text(), retryable, wasConnected: true };
  } catch (cause) {
    const { code } = Object(cause);
    return { text: messageOf(cause) || String(code), retryable: true, wasConnected: lostConnections.includes(code) };
  }
}

function valueIn<Result>({ status, text }: Reply, where: string): Result {
  try {
    return JSON.parse(text || "null");
  } catch {
    throw noWorkers(where, status);
  }
}

function noWorkers(where: string, status: number | undefined): TroupeError {
  const advice = "Give Restate's ingress, and start one with: troupe worker --register ADMIN_URL";
  return new TroupeError("invalid_config", `${where} has no Troupe workers. ${advice}`, { status });
}

function failure({ status, text, retryable }: Reply, where: string): TroupeError {
  const said = text.slice(0, 300);
  if (status === 404 || status === 405) return noWorkers(where, status);
  if (status === 429) {
    const advice = "Send fewer calls at once, or raise its ingress.concurrent-api-requests-limit.";
    return new TroupeError("overloaded", `Restate at ${where} takes no more calls. ${advice}`, { status });
  }
  if (status === 413) {
    const advice = "Attach by URL, or raise its ingress.request-size-limit.";
    return new TroupeError("invalid_input", `The request is too large for Restate at ${where}. ${advice}`, { status });
  }
  if (retryable) return new TroupeError("connection", `Restate at ${where} cannot be reached: ${said}`, { status });
  const code = status === 401 || status === 403 ? "auth" : "store_error";
  return new TroupeError(code, `Restate at ${where} answered ${status}: ${said}`, { status });
}
