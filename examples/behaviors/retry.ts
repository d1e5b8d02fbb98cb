import { defineAgent } from "troupe";

export default defineAgent({
  maxRetries: 3,
  onError({ error, prompt, retries }) {
    const delayMs = Math.max(5000 * 4 ** retries, error.retryAfterMs ?? 0);
    return error.retryable && delayMs <= 300_000 ? { prompt, delayMs } : {};
  },
});
