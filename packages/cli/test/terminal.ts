import xterm from "@xterm/headless";
import { expect, onTestFinished, vi } from "vitest";
import { cli, folderWith, patiently } from "./command.ts";

const pty = await import("@lydell/node-pty").catch(() => undefined);
export const hasTerminal = pty !== undefined;
if (!hasTerminal) console.warn("Skipping the terminal tests: @lydell/node-pty has no binary for this platform.");

export const keys = { ctrlC: "\x03", ctrlD: "\x04", up: "\x1b[A", left: "\x1b[D", altEnter: "\x1b\r" };

/** Runs the built command in a pseudo-terminal, whose screen an emulator keeps as a person would see it. */
export function openTerminal(args, { cwd = folderWith(), env = {}, cols = 100 } = {}) {
  const emulator = new xterm.Terminal({ cols, rows: 50, allowProposedApi: true });
  const child = pty.spawn(process.execPath, [cli, ...args], {
    name: "xterm-256color",
    cols,
    rows: 50,
    cwd,
    env: { HOME: cwd, ...env },
  });
  let isRunning = true;
  onTestFinished(() => void (isRunning && child.kill("SIGKILL")));
  let raw = "";
  child.onData((data) => {
    raw += data;
    emulator.write(data);
  });

  const screen = () => {
    const buffer = emulator.buffer.active;
    const rows = Array.from({ length: buffer.length }, (_, index) => buffer.getLine(index));
    const text = rows.map((row) => (row.isWrapped ? "" : "\n") + row.translateToString(true)).join("");
    return text.replace(/ +$/gm, "").trim();
  };
  const sees = async (wanted) => {
    await vi.waitFor(() => isRunning && expect(screen()).toMatch(wanted), patiently);
    expect(screen()).toMatch(wanted);
  };

  return {
    cwd,
    child,
    emulator,
    screen,
    sees,
    raw: () => raw,
    type: (text) => child.write(text),
    paste: (text) => child.write(`\x1b[200~${text.replaceAll("\n", "\r")}\x1b[201~`),
    ended: new Promise((resolve) =>
      child.onExit(({ exitCode }) => {
        isRunning = false;
        emulator.write("", () => resolve(exitCode));
      }),
    ),
  };
}
