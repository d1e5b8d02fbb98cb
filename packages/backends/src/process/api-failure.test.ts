import { expect, test } from "vitest";
import { playing, printing, solo } from "../../test/programs.ts";

const failing = {
  claude: (result, api_error_status) => ({ type: "result", is_error: true, result, api_error_status }),
  codex: (message) => ({ type: "turn.failed", error: { message } }),
};

// Each CLI's own wording, most of which only a subscription brings out.
test.each([
  ["claude", "API Error: Server is temporarily limiting requests (not your usage limit)", 429, "rate_limited", true],
  ["claude", "You've hit your weekly limit", 429, "quota", false],
  ["claude", "Request too large (max 32MB)", undefined, "context_overflow", false],
  ["claude", "API Error: 413", 413, "context_overflow", false],
  ["claude", "API Error: 408", 408, "provider_error", true],
  ["claude", "This request appears to violate our Usage Policy", undefined, "refused", false],
  ["codex", "You've hit your usage limit.", undefined, "quota", false],
  ["codex", "Your workspace is out of credits.", undefined, "quota", false],
  ["codex", "You hit your spend cap set in your workspace.", undefined, "quota", false],
  ["codex", "To use Codex with your ChatGPT plan, upgrade to Plus", undefined, "quota", false],
  ["codex", "Rate limit reached. See https://platform.openai.com/account/billing", undefined, "rate_limited", true],
  ["codex", "Selected model is at capacity.", undefined, "provider_error", true],
  ["codex", "This request has been flagged for possible cybersecurity risk.", undefined, "refused", false],
  ["codex", "Error while reading the server response: unexpected EOF", undefined, "connection", true],
])("%s: %s", async (backend, message, status, code, retryable) => {
  const troupe = await solo({ backend, spawn: playing([printing(failing[backend](message, status))]) });
  await expect(troupe.ask("it", "Hi.")).rejects.toMatchObject({ code, retryable });
});
