export { splitThinking } from "./split.ts";
export { ThinkingStream } from "./stream.ts";
export { controlTags, thinkingTags } from "./tags.ts";
