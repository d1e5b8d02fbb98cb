import { getRequestListener } from "@hono/node-server";
import express from "express";
import Fastify from "fastify";
import { Hono } from "hono";
import { createTroupe } from "troupe";
import { connect } from "troupe/client";
import { createHandler } from "troupe/server";
import { scriptedBackend } from "troupe/testing";
import { describe, expect, onTestFinished, test } from "vitest";
import { abortOf, listening, staleConnectionsGone } from "../test/raw-http.ts";

const onNode = (fetch) => listening(getRequestListener(fetch, { overrideGlobalObjects: false }));

const inExpress =
  (...parsers) =>
  (handlerWith) =>
    listening(express().use("/ai", ...parsers, handlerWith({}).node));

async function inFastify(handlerWith, mount) {
  const app = Fastify({ forceCloseConnections: true });
  mount(app, handlerWith({ basePath: "/ai" }));
  onTestFinished(() => app.close());
  await staleConnectionsGone();
  return app.listen({ port: 0, host: "127.0.0.1" });
}

const hosts = {
  Hono: (handlerWith) => onNode(new Hono().mount("/ai", handlerWith({})).fetch),
  Express: inExpress(),
  "Express, after its JSON parser": inExpress(express.json()),
  "Express, after its raw parser": inExpress(express.raw({ type: "*/*" })),
  "Express, after its text parser": inExpress(express.text({ type: "*/*" })),
  Fastify: (handlerWith) =>
    inFastify(handlerWith, (app, handler) =>
      app.all("/ai/*", (request, reply) => handler.node(request.raw, reply.hijack().raw, request.body)),
    ),
  // A route file's exports get a standard Request with the whole path, and a second argument of Next's own.
  Next(handlerWith) {
    const handler = handlerWith({ basePath: "/ai" });
    return onNode(({ url, method, headers, body, signal }) =>
      handler(new Request(url, { method, headers, body, signal, duplex: "half" }), { params: Promise.resolve({}) }),
    );
  },
};

describe.each(Object.entries(hosts))("under a path in %s", (_, mount) => {
  async function mounted(options = {}) {
    const backend = scriptedBackend();
    const troupe = await createTroupe({
      ensembles: { "é/1": { agent: { backend: "echo" } }, a: { agent: { backend } } },
    });
    onTestFinished(() => troupe.close());
    const url = `${await mount((own) => createHandler(troupe, { ...own, ...options }))}/ai`;
    return { url, backend, client: connect(url) };
  }

  test("it asks, streams, refuses and has a home", async () => {
    const { url, client } = await mounted({ allowStart: true, maxBodyBytes: 1000 });
    expect((await client.ask("é/1", "héllo 🎭")).text).toBe("echo: héllo 🎭");
    const types = [];
    for await (const { type } of client.stream("é/1", "hi")) types.push(type);
    expect(types).toEqual(["text", "usage", "result", "reply"]);
    expect((await client.history("é/1", { limit: 1 })).items).toHaveLength(1);
    await expect(client.ask("a", "x".repeat(2000))).rejects.toThrow(/larger than 1000/);
    await client.stop("a");
    expect((await fetch(`${url}/`)).status).toBe(200);
  });

  test("a client that disconnects cancels its work", async () => {
    const { client, backend } = await mounted();
    const asked = client.ask("a", "hi").catch(({ code }) => code);
    const { turn } = await backend.next();
    expect(turn.signal.aborted).toBe(false);
    await client.close();
    expect([await asked, await abortOf(turn)]).toEqual(["stopped", true]);
  });
});

test("authorize gets what Express middleware has put on the request", async () => {
  await using troupe = await createTroupe({ ensembles: { a: { agent: { backend: "echo" } } } });
  const handler = createHandler(troupe, { authorize: (_, incoming) => ({ tenant: incoming.user }) });
  const signIn = (request, _, next) => Object.assign(request, { user: "ann" }) && next();
  await connect(await listening(express().use(signIn, handler.node))).ask("a", "hi");
  expect((await troupe.forTenant("ann").history("a")).items).toHaveLength(1);
});
