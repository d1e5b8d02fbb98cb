import { scriptedBackend } from "troupe/testing";
import { expect, test, vi } from "vitest";
import { listen } from "../../../backends/test/provider/server.ts";
import { png, servedToOpenai, user } from "../../test/compatible.ts";

// The images come from a server of this test's, on loopback.
vi.mock("../policy/address.ts", () => ({ isPublicAddress: (address) => address === "127.0.0.1" }));

test("an image is fetched once, however often the request is tried or continued", async () => {
  let fetched = 0;
  const images = await listen((_, response) => {
    fetched++;
    response.setHeader("content-type", "image/png").end(Buffer.from(png, "base64"));
  });
  const url = `${images.url}/a.png`;
  const backend = scriptedBackend(() => "a dot");
  const { client, post } = await servedToOpenai({ eye: { agent: { backend } } }, { attachmentUrls: "fetch" });

  await post("/api/generate", { model: "eye", images: [url], options: { temperature: 0 }, stream: false });
  expect(backend.calls[0].turn.prompt).toMatchObject([{ type: "image", data: png }]);
  expect(fetched).toBe(1);

  const input = [user([{ type: "input_image", image_url: url }])];
  const { id } = await client.responses.create({ model: "eye", input });
  await client.responses.create({ model: "eye", input: "Sure?", previous_response_id: id });
  expect(backend.calls[2].turn.messages[0].content).toEqual([{ type: "image", data: `data:image/png;base64,${png}` }]);
  expect(fetched).toBe(2);
});
