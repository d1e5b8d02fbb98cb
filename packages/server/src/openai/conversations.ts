import type { Troupe } from "@troupe/core";
import { Hono } from "hono";
import { z } from "zod";
import type { Call } from "../call.ts";
import { readRequest } from "../compat/read-request.ts";
import type { Routes } from "../protocol.ts";
import { metadataSchema } from "./fields.ts";
import { admitItems, inputItemSchema } from "./input.ts";
import type { ConversationLocks } from "./locks.ts";
import { listOf, pageOf } from "./paging.ts";
import { StoredConversation } from "./stored-conversation.ts";

const itemsSchema = z.array(inputItemSchema);
const createSchema = z.object({ metadata: metadataSchema.nullish(), items: itemsSchema.nullish() });
const updateSchema = z.object({ metadata: metadataSchema.nullable() });
const appendSchema = z.object({ items: itemsSchema });

const load = (call: Call, id: string) => StoredConversation.load(call.troupe.kv, id);

export function conversationRoutes(locks: ConversationLocks): Routes {
  const routes: Routes = new Hono();

  routes.post("/", async ({ env: { call } }) => {
    const { metadata, items } = await readRequest(call, createSchema);
    const admitted = await admitItems(call, items ?? []);
    return Response.json(await StoredConversation.create(call.troupe.kv, metadata ?? {}, admitted));
  });

  routes.get("/:id", async ({ env, req }) => Response.json(await load(env.call, req.param("id"))));

  routes.post("/:id", async ({ env: { call }, req }) => {
    const { metadata } = await readRequest(call, updateSchema);
    const conversation = await locks.hold(call, req.param("id"));
    await conversation.setMetadata(metadata ?? {});
    return Response.json(conversation);
  });

  routes.delete("/:id", async ({ env: { call }, req }) => {
    const conversation = await locks.hold(call, req.param("id"));
    await forget(call.troupe, conversation.id);
    await conversation.delete();
    return Response.json({ id: conversation.id, object: "conversation.deleted", deleted: true });
  });

  routes.get("/:id/items", async ({ env, req }) =>
    Response.json(await pageOf(await load(env.call, req.param("id")), req.query())),
  );

  routes.post("/:id/items", async ({ env: { call }, req }) => {
    const items = await admitItems(call, (await readRequest(call, appendSchema)).items);
    await (await locks.hold(call, req.param("id"))).append(items);
    return Response.json(listOf(items));
  });

  routes.get("/:id/items/:item", async ({ env, req }) => {
    const conversation = await load(env.call, req.param("id"));
    return Response.json((await conversation.item(req.param("item"))).item);
  });

  routes.delete("/:id/items/:item", async ({ env: { call }, req }) => {
    const conversation = await locks.hold(call, req.param("id"));
    await conversation.deleteItem(req.param("item"));
    await forget(call.troupe, conversation.id);
    return Response.json(conversation);
  });

  return routes;
}

/** Resets the conversation in every ensemble, because we have no record of ensembles in which a turn failed. */
async function forget(troupe: Troupe<never>, conversation: string): Promise<void> {
  await Promise.all((await troupe.list()).map((name) => troupe.reset(name, { conversation })));
}
