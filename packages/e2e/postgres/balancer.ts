import { request } from "node:http";
import { listen } from "../../backends/test/provider/server.ts";

/** A round-robin HTTP balancer before the servers at `urls`. It passes on disconnects in both directions. */
export async function balancer(urls) {
  let calls = 0;
  const { url } = await listen((incoming, response) => {
    const { method, headers } = incoming;
    const upstream = request(urls[calls++ % urls.length] + incoming.url, { method, headers }, (answer) => {
      response.writeHead(answer.statusCode, answer.headers).flushHeaders();
      answer.on("error", () => response.destroy()).pipe(response);
    });
    incoming.pipe(upstream).on("error", () => response.destroy());
    response.on("close", () => response.writableFinished || upstream.destroy());
  });
  return url;
}
