export { splitThinking } from "./split.ts";
export { ThinkingStream } from "./stream.ts";
export { controlTags } from "./tags.ts";
