export { splitThinking } from "./split.ts";
export { ThinkingStream } from "./stream.ts";
