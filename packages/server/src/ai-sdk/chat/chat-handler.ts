import type { IncomingMessage } from "node:http";
import { nameSchema, parseInput, replicasOf, type Troupe, TroupeError } from "@troupe/core";
import { Call } from "../../call.ts";
import { Failure, failureOf, refusal } from "../../failure.ts";
import { identify } from "../../http/identity.ts";
import { checkSource, preflight } from "../../http/origin.ts";
import { NamedLocks } from "../../named-locks.ts";
import { type NodeListener, nodeListener } from "../../node.ts";
import { logCall } from "../../observe/log.ts";
import { admit } from "../../policy/enforce.ts";
import { sse, sseEvent } from "../../sse.ts";
import { type Answer, streamAnswer } from "./answer.ts";
import { type AnyTroupe, Chat, ignoring } from "./chat.ts";
import { decisionOn } from "./decisions.ts";
import { errorText } from "./error-text.ts";
import { type Post, postSchema } from "./messages.ts";
import { type ChatHandlerOptions, parseChatOptions } from "./options.ts";
import { submit } from "./submit.ts";

/** A standard fetch handler. */
export interface ChatHandler {
  (request: Request): Promise<Response>;
  /** The same handler as a listener for Node's `http`, Express and Fastify. */
  node: NodeListener;
}

const endOfStream = "data: [DONE]\n\n";

/**
 * Serves the ensemble `name` to the AI SDK's `useChat`. A POST sends a message, and the chat's id is the conversation.
 * `GET …/:id/stream` resumes a running answer, and `DELETE …/:id/stream` stops it.
 *
 * @example
 * const chat = chatHandler(troupe, "support", { authorize: async (request) => ({ tenant: await userIdOf(request) }) });
 * export { chat as GET, chat as POST, chat as DELETE };
 */
export function chatHandler(troupe: Troupe<never>, name: string, options: ChatHandlerOptions = {}): ChatHandler {
  const settings = parseChatOptions(options);
  const ensemble = parseInput(nameSchema, name, "ensemble name", "invalid_config");
  const kv = settings.kv ?? kvOf(troupe);
  const locks = new NamedLocks();

  /** Runs a chat's changes one at a time, since each reads the chat's record and then writes it. */
  function inOrder<Result>({ key }: Chat, change: () => Promise<Result>): Promise<Result> {
    return locks.during(key, replicasOf(troupe), change);
  }

  async function route(call: Call): Promise<Response> {
    const { request } = call;
    if (request.method === "OPTIONS") return preflight(request);
    const { tenant, context } = await identify(request, call.incoming, settings);
    call.tenant = tenant;
    const chatOf = (id: string) => new Chat(troupe, kv, ensemble, tenant, id);

    if (request.method === "POST") {
      const post = await call.body(postSchema).catch(asRefusal);
      const chat = chatOf(post.id);
      return respond(call, chat, await inOrder(chat, () => accept(chat, post, context)));
    }
    const chat = chatOf(chatIdIn(request));
    const { latest } = await inOrder(chat, () => chat.load());
    if (request.method === "DELETE") await chat.cancel(latest);
    else if (latest && (await chat.statusOf(latest)) === "pending")
      return respond(call, chat, { token: latest, known: [] });
    return new Response(null, { status: 204 });
  }

  async function accept(chat: Chat, post: Post, context: object | undefined): Promise<Answer> {
    const last = post.messages.at(-1);
    if (last?.role !== "assistant") {
      const token = await submit(chat, post, {
        restoreHistory: settings.restoreHistory,
        // No signal is given, so that a client who leaves while an attachment is fetched does not lose the message.
        admit: (prompt, given) => admit(prompt, given, settings, undefined, context).catch(asRefusal),
      });
      return { token, known: [] };
    }
    const { latest: token } = await chat.load();
    if (token !== last.id || token !== (post.messageId ?? token) || !(await chat.statusOf(token)))
      throw refusal(
        409,
        "expired",
        "This answer cannot go on, because it was replaced or is no longer kept. Regenerate it.",
      );
    // Decisions are passed on before the stream begins, so that they hold even if the client never reads it.
    for (const approval of settings.userApproves ? await chat.troupe.approvals({ ensemble, token }) : []) {
      const decision = decisionOn(approval, last.parts);
      if (decision) await chat.troupe.decide(approval.id, decision).catch(ignoring("not_found"));
    }
    return { token, known: last.parts };
  }

  function respond(call: Call, chat: Chat, answer: Answer): Response {
    function describe(thrown: unknown): string {
      call.fail(thrown);
      return errorText(thrown, settings.onError);
    }
    async function* body() {
      for await (const chunks of streamAnswer(chat, answer, { settings, signal: call.signal, errorText: describe }))
        if (chunks.length > 0) yield chunks.map((chunk) => sseEvent(chunk)).join("");
      yield endOfStream;
    }
    return call.stream(body(), {
      ...sse,
      headers: { "x-vercel-ai-ui-message-stream": "v1" },
      onError: ({ error }) => sseEvent({ type: "error", errorText: errorText(error, settings.onError) }) + endOfStream,
    });
  }

  async function handle(request: Request, incoming?: IncomingMessage): Promise<Response> {
    const call = new Call(request, incoming, settings);
    let cors: Record<string, string> = {};
    let response: Response;
    try {
      cors = checkSource(request, settings);
      response = await route(call);
    } catch (thrown) {
      // The body is plain text, because `useChat` shows it as the error's message.
      const { status, headers } = call.fail(thrown);
      response = new Response(errorText(thrown, settings.onError), { status, headers });
    }
    for (const [header, value] of Object.entries(cors)) response.headers.set(header, value);
    response.headers.set("x-content-type-options", "nosniff");
    if (!response.headers.has("cache-control")) response.headers.set("cache-control", "no-store");
    const { log } = settings;
    const { method } = request;
    const finished = {
      protocol: "chat",
      method,
      route: method === "POST" ? "/" : "/:id/stream",
      status: response.status,
    };
    if (log) call.onEnd(() => logCall(log, call, { ...finished, durationMs: performance.now() - call.arrivedAt }));
    if (!call.isStreaming) call.end();
    return response;
  }

  return Object.assign((request: Request) => handle(request), { node: nodeListener(handle) });
}

function kvOf({ kv }: AnyTroupe) {
  if (kv) return kv;
  const advice = "Give the option kv: an object with get(key) and set(key, value), such as one over your database.";
  throw new TroupeError("invalid_config", `A troupe from connect has no kv for chatHandler's records. ${advice}`);
}

/** Marks an error as the caller's mistake, whose message the caller may read. */
function asRefusal(thrown: unknown): never {
  throw thrown instanceof TroupeError ? new Failure(failureOf(thrown).status, thrown) : thrown;
}

function chatIdIn({ method, url }: Request): string {
  const [encoded = "", last] = new URL(url).pathname.split("/").slice(-2);
  if (last !== "stream" || (method !== "GET" && method !== "DELETE")) {
    const message = "A chat takes POST, and GET or DELETE at …/CHAT_ID/stream.";
    throw refusal(405, "invalid_input", message, { headers: { allow: last === "stream" ? "GET, DELETE" : "POST" } });
  }
  try {
    return nameSchema.parse(decodeURIComponent(encoded));
  } catch {
    throw refusal(400, "invalid_input", "The chat's id in the path is not valid.");
  }
}
