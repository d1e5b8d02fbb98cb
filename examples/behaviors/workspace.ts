import { execFile } from "node:child_process";
import { randomUUID } from "node:crypto";
import { mkdtemp } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { defineAgent } from "troupe";

const git = async (cwd: string, ...args: string[]) => (await promisify(execFile)("git", args, { cwd })).stdout;

async function commit(folder: string, message: string) {
  await git(folder, "add", "--all");
  if (await git(folder, "status", "--porcelain")) await git(folder, "commit", "--message", message);
}

export const workspaceIn = (repository: string) =>
  defineAgent<{ branch: string; folder: string }>({
    init: () => ({ state: { branch: `agent/${randomUUID()}`, folder: "" } }),
    // After a close, it runs again and goes on with the same branch.
    async preRun({ state: { branch, folder: before } }) {
      const folder = before || (await mkdtemp(join(tmpdir(), "workspace-")));
      await git(repository, "worktree", "add", ...(before ? [folder, branch] : ["-b", branch, folder]));
      return { state: { branch, folder }, options: { cwd: folder } };
    },
    postTurn: ({ state, token }) => commit(state.folder, `Work on request ${token}`),
    async onStop({ state: { folder } }) {
      if (!folder) return;
      await commit(folder, "Unfinished work");
      await git(repository, "worktree", "remove", folder);
    },
  });

export default workspaceIn(".");
