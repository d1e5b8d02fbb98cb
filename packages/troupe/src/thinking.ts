// What the server needs to take thinking out of any backend's text. None of it is public.
export { controlTags, splitThinking, ThinkingStream } from "@troupe/backends/thinking";
