// A client with no framework, as one would write it by hand: it reads the stream, splits it into events and parses them.
import { createParser } from "eventsource-parser";
import { request } from "undici";

export function streamed({ baseUrl, apiKey, model }) {
  return async (prompt, onDelta) => {
    const { body } = await request(`${baseUrl}/responses`, {
      method: "POST",
      headers: { authorization: `Bearer ${apiKey}`, "content-type": "application/json" },
      body: JSON.stringify({ model, instructions: "Answer briefly.", input: prompt, stream: true }),
    });
    const parser = createParser({
      onEvent({ data }) {
        const event = JSON.parse(data);
        if (event.type === "response.output_text.delta") onDelta(event.delta);
      },
    });
    const decoder = new TextDecoder();
    for await (const bytes of body) parser.feed(decoder.decode(bytes, { stream: true }));
  };
}
