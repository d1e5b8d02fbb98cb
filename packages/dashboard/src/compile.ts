import { readFile } from "node:fs/promises";
import { fileURLToPath } from "node:url";
import { Rolldown } from "tsdown";

/** Each is safe to put inline in a document. */
export interface PageAssets {
  script: string;
  style: string;
}

const sheets = ["base", "shell", "topology", "run", "votes", "markdown", "records"];
const pathOf = (relative: string) => fileURLToPath(new URL(relative, import.meta.url));

/** `files` are what the plugins emitted. */
export async function compile(
  plugins: Rolldown.Plugin[] = [],
): Promise<PageAssets & { files: Rolldown.OutputAsset[] }> {
  const { output } = await Rolldown.build({
    input: pathOf("page/main.tsx"),
    tsconfig: pathOf("../tsconfig.json"),
    platform: "browser",
    plugins,
    checks: { pluginTimings: false },
    // An import that is not found is only a warning, and would leave a blank page.
    onLog: (level, log, report) => report(level === "warn" ? "error" : level, log),
    write: false,
    output: { format: "iife", minify: true },
  });
  const styles = await Promise.all(sheets.map((name) => readFile(pathOf(`page/styles/${name}.css`), "utf8")));
  return {
    // Either sequence would change where an HTML parser thinks that the script ends.
    script: withUnixLines(output[0].code).replace(/<(?=\/script|!--)/gi, "\\x3C"),
    style: withUnixLines(styles.join("")).replace(/\n\s*/g, " "),
    files: output.filter((file) => file.type === "asset"),
  };
}

/** A browser does the same before it checks a hash. */
const withUnixLines = (text: string) => text.replace(/\r\n?/g, "\n");
