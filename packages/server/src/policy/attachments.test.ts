import { connect } from "troupe/client";
import { scriptedBackend } from "troupe/testing";
import { expect, test, vi } from "vitest";
import { listening } from "../../test/raw-http.ts";
import { served } from "../../test/served.ts";

// The mock has to pass for the internet.
vi.mock("./address.ts", () => ({ isPublicAddress: (address) => address === "127.0.0.1" }));

test("a member gets fetched attachments as bytes, up to a number, and the token stays here", async () => {
  const credentials = [];
  const url = await listening(({ headers }, response) => {
    credentials.push(headers.authorization);
    response.writeHead(200, { "content-type": "text/csv" }).end("a,b");
  });
  const backend = scriptedBackend(() => "ok");
  const server = await served({ ensembles: { a: { agent: { backend } } } }, { attachmentUrls: "fetch", token: "t" });
  const client = connect(server.url, { token: "t" });

  const messages = [{ role: "user", content: [{ type: "file", data: url }] }];
  await client.ask("a", [{ type: "file", url, filename: "t.csv" }], { messages });
  const fetched = { type: "file", mediaType: "text/csv", data: btoa("a,b") };
  const { turn } = backend.calls[0];
  expect([turn.prompt, turn.messages[0].content]).toEqual([[{ ...fetched, filename: "t.csv" }], [fetched]]);
  expect(credentials).toEqual([undefined, undefined]);

  await expect(client.ask("a", Array(17).fill({ type: "file", url }))).rejects.toThrow(/16 attachments by URL/);
});
