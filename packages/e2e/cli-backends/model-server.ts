import { once } from "node:events";
import { createServer, request } from "node:http";
import { buffer } from "node:stream/consumers";
import { LLMock } from "@copilotkit/aimock";
import { onTestFinished, vi } from "vitest";

const callUsage = { input_tokens: 100, output_tokens: 10 };

/** aimock, behind a relay that keeps each request as it was sent: aimock's own journal rewrites and shortens them. */
export async function modelServer() {
  const mock = new LLMock({ host: "127.0.0.1", port: 0 });
  await mock.start();
  const requests = [];
  let mayCut = () => true;
  const relay = createServer(async (incoming, outgoing) => {
    const { method, headers, url } = incoming;
    const body = await buffer(incoming).catch(() => Buffer.alloc(0));
    if (method === "POST" && body.length > 0) requests.push({ url, headers, ...JSON.parse(body) });
    const passed = request(mock.url + url, { method, headers }, (answer) => {
      outgoing.writeHead(answer.statusCode, answer.headers);
      const cut = () => outgoing.destroy();
      const isDue = () => outgoing.destroyed || mayCut();
      answer.on("error", () => vi.waitUntil(isDue, { timeout: 60_000 }).then(cut, cut)).pipe(outgoing);
    });
    passed.on("error", () => outgoing.destroy()).end(body);
    outgoing.on("close", () => passed.destroy());
  });
  await once(relay.listen(0, "127.0.0.1"), "listening");
  onTestFinished(async () => {
    relay.close().closeAllConnections();
    await mock.stop();
  });

  return {
    url: `http://127.0.0.1:${relay.address().port}`,
    requests,
    /** Keeps a stream that breaks off open until `holds`. A CLI that hears of the break drops what it has not yet read. */
    holdCutUntil(holds) {
      mayCut = holds;
    },
    /** Answers the requests that `when` picks, or all: with each of `responses` in turn, and then the last again. */
    answer(responses, when = () => true) {
      let served = 0;
      for (const [index, given] of responses.entries()) {
        const { delivery, ...response } = typeof given === "string" ? { content: given } : given;
        mock.addFixture({
          match: { predicate: (sent) => Math.min(served, responses.length - 1) === index && when(sent) },
          response() {
            served++;
            return response.error ? response : { usage: callUsage, ...response };
          },
          ...delivery,
        });
      }
    },
  };
}

export const toolCall = (name, input, content?) => ({
  toolCalls: [{ name, arguments: JSON.stringify(input) }],
  ...(content && { content }),
});

/** The texts of a request's user messages, in either dialect. */
export function userTexts({ messages, input }) {
  return (messages ?? input)
    .filter(({ role }) => role === "user")
    .flatMap(({ content }) => (typeof content === "string" ? content : content.flatMap(({ text }) => text ?? [])));
}
