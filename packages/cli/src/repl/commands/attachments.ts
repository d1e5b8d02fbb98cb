import { existsSync, readdirSync } from "node:fs";
import { homedir } from "node:os";
import { isUrl, readAttachment } from "../../attachment.ts";
import { counted } from "../../output/figures.ts";
import type { SessionCommand } from "../command.ts";

export const attach: SessionCommand = {
  word: "attach",
  summary: "send an image, PDF, text file or URL with the next prompt",
  rest: {
    label: "FILE",
    fits: (text) => /^\S+$/.test(text) || existsSync(pathOf(text)),
    choices: pathsFrom,
  },
  async run({ session, rest }) {
    session.attachments.push(await readAttachment(isUrl(rest) ? rest : pathOf(rest)));
    session.screen.note(`${counted(session.attachments.length, "attachment")} will go with the next ask or tell.`);
  },
};

export const detach: SessionCommand = {
  word: "detach",
  summary: "drop the attachments",
  run({ session }) {
    session.screen.note(`Dropped ${counted(session.attachments.splice(0).length, "attachment")}.`);
  },
};

/** Turns typed text into a path: expands `~`, and undoes the quoting that terminals add to a dropped file. */
function pathOf(typed: string): string {
  if (existsSync(typed)) return typed;
  const path = /^(["'])(.*)\1$/.exec(typed)?.[2] ?? typed.replace(/\\([ ()'&])/g, "$1");
  return path.replace(/^~(?=\/)/, homedir);
}

function pathsFrom(typed: string): string[] {
  const folder = typed.slice(0, typed.lastIndexOf("/") + 1);
  try {
    return readdirSync(pathOf(folder) || ".", { withFileTypes: true })
      .filter(({ name }) => !/\p{Cc}/u.test(name))
      .map((entry) => `${folder}${entry.name}${entry.isDirectory() ? "/" : ""}`);
  } catch {
    return [];
  }
}
