// One replica of a chat route, as a process that a test can kill. It takes its config as JSON, and prints its port.
import { createServer } from "node:http";
import { chatHandler } from "../../../dist/ai-sdk.js";
import { createTroupe } from "../../../dist/index.js";

const troupe = await createTroupe(JSON.parse(process.argv[2]));
const server = createServer(chatHandler(troupe, "a").node).listen(0, "127.0.0.1", () => {
  console.log(server.address().port);
});
