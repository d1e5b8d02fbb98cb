import { readdir, readFile } from "node:fs/promises";
import { join, relative } from "node:path";
import { defineTool } from "troupe";
import { z } from "zod";

const maxHits = 40;

/** The folder's Markdown and text files, as lines. Links and hidden folders are left out. */
export async function readDocuments(folder: string): Promise<Map<string, string[]>> {
  const documents = new Map<string, string[]>();
  async function visit(directory: string) {
    for (const entry of await readdir(directory, { withFileTypes: true })) {
      const path = join(directory, entry.name);
      if (entry.name.startsWith(".") || entry.name === "node_modules") continue;
      if (entry.isDirectory()) await visit(path);
      else if (entry.isFile() && /\.(md|txt)$/i.test(path))
        documents.set(relative(folder, path), (await readFile(path, "utf8")).split(/\r?\n/));
    }
  }
  await visit(folder);
  return documents;
}

/** They look names up in `documents` and open no path, so a model can read nothing else. */
export function toolsFor(documents: Map<string, string[]>) {
  const search = defineTool({
    name: "search",
    description: "Finds the lines that hold a word or a phrase, in any case.",
    input: z.object({ phrase: z.string().min(2) }),
    run({ phrase }) {
      const hits = [...documents].flatMap(([file, lines]) =>
        lines.flatMap((line, index) =>
          line.toLowerCase().includes(phrase.toLowerCase()) ? `${file}:${index + 1}: ${line.slice(0, 300)}` : [],
        ),
      );
      return [`Showing ${Math.min(hits.length, maxHits)} of ${hits.length}.`, ...hits.slice(0, maxHits)].join("\n");
    },
  });

  const read = defineTool({
    name: "read",
    description: "Gives 100 lines of a file that search has named.",
    input: z.object({ file: z.string(), fromLine: z.int().min(1) }),
    run({ file, fromLine }) {
      const lines = documents.get(file);
      if (!lines) throw new Error(`There is no document ${file}. Use search to find one.`);
      const shown = lines.slice(fromLine - 1, fromLine + 99);
      return shown.map((line, index) => `${fromLine + index}: ${line}`).join("\n");
    },
  });

  return [search, read];
}
