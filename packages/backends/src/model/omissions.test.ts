import { describe, expect, test } from "vitest";
import { fail, provider, troupeOf } from "../../test/provider/server.ts";
import { dialects } from "../../test/provider/streams.ts";

const image = (name) => ({ type: "image", data: Buffer.from(`GIF89a${name}`).toString("base64") });
const [photo, screenshot] = [image("photo"), image("screenshot")];
const rejects = (message) => fail(400, { error: { type: "invalid_request_error", message } });
const tooLarge = rejects("At least one of the image dimensions exceed max allowed size: 8000 pixels");
const carrying = (server, text) => server.requests.map((request) => request.text.includes(text));

describe.each(dialects)("%s", (dialect) => {
  const options = dialect === "responses" ? { storeResponses: false } : {};

  test("a tool's image that is rejected is left out from then on, and the prompt's stays", async () => {
    const server = await provider({ calls: [{ name: "look" }] }, tooLarge, "One.", "Two.");
    const tools = [{ name: "look", run: () => screenshot }];
    const { ask, warnings } = await troupeOf(server.member(dialect, { ...options, tools }));
    expect([(await ask([photo])).text, (await ask()).text]).toEqual(["One.", "Two."]);
    expect(carrying(server, screenshot.data)).toEqual([false, true, false, false]);
    expect(carrying(server, photo.data)).toEqual([true, true, true, true]);
    expect(server.requests[2].text).toContain("An attachment that you cannot read was here");
    expect(warnings).toEqual([expect.stringMatching(/without the images that tools returned.*8000 pixels/)]);

    await ask("And you?", { overrides: { model: "another" } });
    expect(server.requests[4].text).toContain(screenshot.data);
  });

  test("a link that has expired does not end the conversation, and later attachments are sent", async () => {
    const url = "https://a.example/signed.png";
    const server = await provider("One.", rejects(`Error while downloading ${url}.`), "Two.", "Three.");
    const { ask } = await troupeOf(server.member(dialect, options));
    await ask([{ type: "image", url }]);
    expect([(await ask([photo])).text, (await ask()).text]).toEqual(["Two.", "Three."]);
    expect(carrying(server, url)).toEqual([true, true, false, false]);
    expect(carrying(server, photo.data)).toEqual([false, true, true, true]);
  });

  test("a prompt whose own image is rejected fails, and costs the history nothing", async () => {
    const server = await provider("One.", tooLarge, tooLarge, "Two.");
    const { ask, failure, warnings } = await troupeOf(server.member(dialect, options));
    await ask([photo]);
    expect((await failure([screenshot])).message).toContain("8000 pixels");
    await ask();
    expect([server.requests[3].text.includes(photo.data), warnings]).toEqual([true, []]);
  });
});

test("an attachment is also left out of what the server has stored", async () => {
  const server = await provider("One.", tooLarge, "Two.", "Three.");
  const { ask } = await troupeOf(server.member("responses"));
  for (const prompt of [[photo], "2", "3"]) await ask(prompt);
  expect(server.bodies.map((body) => body.previous_response_id)).toEqual([undefined, "resp_1", undefined, "resp_3"]);
  expect(carrying(server, photo.data)).toEqual([true, false, false, false]);
});

test("thinking that was bound to other instructions is given up once, and later thinking is kept", async () => {
  const bound = rejects("Invalid `signature` in `thinking` block. The block is bound to a different conversation.");
  const server = await provider({ reasoning: "Old.", text: "One." }, bound, { reasoning: "New.", text: "Two." });
  const { ask } = await troupeOf(server.member("anthropic"));
  await ask("1");
  for (const prompt of ["2", "3"]) await ask(prompt, { overrides: { instructions: "Be brief." } });
  expect(carrying(server, "signed:Old.")).toEqual([false, true, false, false]);
  expect(carrying(server, "signed:New.")).toEqual([false, false, false, true]);
});

test("an overflow that counts images trims the oldest turn, and takes no image from the others", async () => {
  const overflow = rejects("The maximum context length is 900 tokens. You sent 800 of text and 200 of image input.");
  const server = await provider("One.", "Two.", overflow, "Three.");
  const { ask } = await troupeOf(server.member("chat"));
  for (const prompt of ["long ".repeat(5000), [photo], "3"]) await ask(prompt);
  expect([carrying(server, "long").at(-1), carrying(server, photo.data).at(-1)]).toEqual([false, true]);
});
