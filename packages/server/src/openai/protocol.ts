import { Hono } from "hono";
import { assertExists } from "../compat/ask.ts";
import { ensembleNamed } from "../compat/ensembles.ts";
import type { Protocol, Routes } from "../protocol.ts";
import { chatCompletion } from "./chat.ts";
import { conversationRoutes } from "./conversations.ts";
import { errorBody } from "./error.ts";
import { secondsNow } from "./fields.ts";
import { ConversationLocks } from "./locks.ts";
import { responseRoutes } from "./responses.ts";

export function openai(): Protocol {
  const created = secondsNow();
  const modelOf = (id: string) => ({ id, object: "model", created, owned_by: "troupe" });
  const locks = new ConversationLocks();
  const routes: Routes = new Hono();

  routes.get("/v1/models", async ({ env }) =>
    Response.json({ object: "list", data: (await env.call.troupe.list()).map(modelOf) }),
  );
  routes.get("/v1/models/:model{.+}", async ({ env: { call }, req }) => {
    const name = await ensembleNamed(call.troupe, req.param("model"));
    await assertExists(call, name);
    return Response.json(modelOf(name));
  });
  routes.post("/v1/chat/completions", ({ env }) => chatCompletion(env.call));
  routes.route("/v1/responses", responseRoutes(locks));
  routes.route("/v1/conversations", conversationRoutes(locks));

  return { name: "openai", paths: ["/v1"], routes, errorBody };
}
