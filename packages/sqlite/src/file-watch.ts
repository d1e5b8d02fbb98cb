import { statSync } from "node:fs";

/**
 * Notices that an open store's files are no longer at their paths. The system lets a process go on writing to a file that
 * was moved, deleted or replaced, but the next start would not find what it wrote.
 */
export class FileWatch {
  readonly #files: { path: string; inode: number | undefined }[];

  constructor(storePath: string) {
    this.#files = [storePath, `${storePath}-wal`].map((path) => ({ path, inode: inodeOf(path) }));
  }

  whyLost(): string | undefined {
    const lost = this.#files.find(({ path, inode }) => inode !== undefined && inodeOf(path) !== inode);
    return lost && `${lost.path} was moved, deleted or replaced while it was in use. Put it back, or restart`;
  }
}

function inodeOf(path: string): number | undefined {
  try {
    return statSync(path).ino;
  } catch {
    return undefined;
  }
}
