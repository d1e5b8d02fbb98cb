import { expect, onTestFinished, test, vi } from "vitest";
import { LiveView } from "./live-view.ts";
import { Screen } from "./screen.ts";

test("the text around a provider's tool is shown once", () => {
  let shown = "";
  const write = vi.spyOn(process.stdout, "write").mockImplementation((text) => {
    shown += text;
    return true;
  });
  onTestFinished(() => write.mockRestore());
  const screen = new Screen();
  screen.useOneStream();
  screen.usePlainOutput();
  const view = new LiveView(screen, "a");
  for (const event of [
    { type: "text", text: "Looking." },
    { type: "tool_use", id: "t1", name: "web_search", input: {}, providerExecuted: true },
    { type: "tool_result", id: "t1", output: "completed", isError: false, providerExecuted: true },
    { type: "text", text: "\n\nFound." },
    { type: "result", text: "Looking.\n\nFound." },
  ]) {
    view.show({ token: "t", agent: "a", turn: 1, step: 1, ...event });
  }
  view.close();
  expect(shown.split("\n").filter(Boolean)).toEqual([
    "● a",
    "Looking.",
    "  → web_search (run by the provider) {}",
    "  ← completed",
    "Found.",
  ]);
});
