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
  /** Absent if no answer came. */
  status?: number;
  text: string;
  /** Whether the same call can get another answer. */
  mayPass: boolean;
  wasConnected: boolean;
}

const retryEveryMs = 250;
/** Below 500. Restate sheds load with a 429. */
const passingStatuses = [408, 425, 429];
const lostConnections = ["UND_ERR_SOCKET", "ECONNRESET", "EPIPE"];

/** One call on Restate's ingress, repeated as Restate asks of its clients, until it has failed for `reconnectMs`. */
export async function postUntilAnswered<Result>(post: Post, reconnectMs: number): Promise<Result> {
  const where = new URL(post.url).origin;
  // Past this, Restate may have forgotten the first try, and would take a repeat for a new call.
  const lastRepeatAt = "idempotency-key" in post.headers ? systemClock.now() + repeatsKnownMs * 0.9 : Infinity;
  let giveUpAt: number | undefined;
  for (;;) {
    const sentAt = systemClock.now();
    const reply = await postOnce(post);
    post.signal.throwIfAborted();
    if (reply.status === 200) return valueIn(reply, where);
    const now = systemClock.now();
    // A wait that was held for long and then cut, by a restart or a proxy, has met a new fault.
    if (reply.wasConnected && now - sentAt > reconnectMs) giveUpAt = undefined;
    giveUpAt ??= now + reconnectMs;
    if (!reply.mayPass || now >= Math.min(giveUpAt, lastRepeatAt)) throw failure(reply, where);
    await sleep(systemClock, retryEveryMs, post.signal);
  }
}

async function postOnce({ url, ...options }: Post): Promise<Reply> {
  try {
    const { statusCode: status, headers, body } = await request(url, { method: "POST", ...options });
    // An invocation's own failure is kept under its idempotency key, whatever its status.
    const isFinal = headers["x-restate-error-source"] === "invocation";
    const mayPass = !isFinal && (status >= 500 || passingStatuses.includes(status));
    return { status, text: await body.text(), mayPass, wasConnected: true };
  } catch (cause) {
    const { code } = Object(cause);
    return { text: messageOf(cause) || String(code), mayPass: true, wasConnected: lostConnections.includes(code) };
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
  const wayOut = "Give Restate's ingress, and start one with: troupe worker --register ADMIN_URL";
  return new TroupeError("invalid_config", `${where} has no Troupe workers. ${wayOut}`, { status });
}

function failure({ status, text, mayPass }: Reply, where: string): TroupeError {
  const said = text.slice(0, 300);
  if (status === 404 || status === 405) return noWorkers(where, status);
  if (status === 429) {
    const wayOut = "Send fewer calls at once, or raise its ingress.concurrent-api-requests-limit.";
    return new TroupeError("overloaded", `Restate at ${where} takes no more calls. ${wayOut}`, { status });
  }
  if (status === 413) {
    const wayOut = "Attach by URL, or raise its ingress.request-size-limit.";
    return new TroupeError("invalid_input", `The request is too large for Restate at ${where}. ${wayOut}`, { status });
  }
  if (mayPass) return new TroupeError("connection", `Restate at ${where} cannot be reached: ${said}`, { status });
  const code = status === 401 || status === 403 ? "auth" : "store_error";
  return new TroupeError(code, `Restate at ${where} answered ${status}: ${said}`, { status });
}
