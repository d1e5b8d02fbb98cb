import { randomUUID } from "node:crypto";
import { createMcpHandler, isInitializeRequest } from "@modelcontextprotocol/server";
import { TroupeError } from "@troupe/core";
import { z } from "zod";
import type { Call } from "../call.ts";
import { sse } from "../sse.ts";
import { Cancellations } from "./cancellations.ts";
import { mcpServer } from "./server.ts";

const sessionHeader = "mcp-session-id";
const requestId = z.union([z.string(), z.number()]);
const toolCall = z.object({ method: z.literal("tools/call"), id: requestId });
const cancellation = z.object({ method: z.literal("notifications/cancelled"), params: z.object({ requestId }) });

/**
 * Serves MCP over HTTP without session state: each request gets a new MCP server on its caller's troupe. Older clients
 * cancel a call with a second request, so they are given a session id, used only to find the call to cancel.
 */
export class McpOverHttp {
  readonly #cancellations = new Cancellations();

  async answer(call: Call): Promise<Response> {
    const body = await call.body(z.unknown());
    // Aborting this ends the response without a result, which is what a client expects after it has cancelled.
    const withdrawn = new AbortController();
    await this.#matchCancellations(call, body, () => {
      withdrawn.abort();
      call.abort(new TroupeError("cancelled", "The client cancelled the call."));
    });

    const { approvalWaitMs, keepAliveMs } = call.settings;
    const serving = { approvalWaitMs, keepAliveMs, signal: call.signal, fail: (thrown: unknown) => call.fail(thrown) };
    const handler = createMcpHandler(() => mcpServer(call.troupe, serving), {
      responseMode: toolCall.safeParse(body).success ? "sse" : "auto",
      keepAliveMs: 0,
    });
    call.onEnd(() => void handler.close());
    const init = { method: "POST", headers: call.request.headers, signal: withdrawn.signal };
    const response = await handler.fetch(new Request(call.request.url, init), { parsedBody: body });

    const headers = Object.fromEntries(response.headers);
    if (response.ok && isInitializeRequest(body)) headers[sessionHeader] = randomUUID();
    const { status } = response;
    if (!response.body || !headers["content-type"]?.startsWith(sse.contentType)) {
      return new Response(response.body, { status, headers });
    }
    return call.stream(response.body, { ...sse, status, headers, onError: () => "" });
  }

  async #matchCancellations(call: Call, body: unknown, cancel: () => void): Promise<void> {
    const session = call.request.headers.get(sessionHeader);
    if (session === null) return;
    const calling = toolCall.safeParse(body).data;
    if (calling) this.#cancellations.listen(call, session, calling.id, cancel);
    const cancelling = cancellation.safeParse(body).data;
    if (cancelling) await this.#cancellations.cancel(call, session, cancelling.params.requestId);
  }
}
