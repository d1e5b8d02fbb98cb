// A build plugin: puts the compiled web page into the package, which then needs neither its sources nor a bundler.
import { compile } from "../packages/dashboard/src/compile.ts";
import { licenceNotices } from "./licence-notices.mjs";

let compiled;

export function embedDashboard() {
  return {
    name: "embed-dashboard",
    load: {
      filter: { id: /dashboard[\\/]src[\\/]index\.ts$/ },
      async handler() {
        compiled ??= compile([licenceNotices("dashboard/THIRD-PARTY-NOTICES.txt")]);
        const { script, style, files } = await compiled;
        for (const { fileName, source } of files) this.emitFile({ type: "asset", fileName, source });
        const assets = JSON.stringify({ script, style });
        return `export async function pageAssets(): Promise<{ script: string; style: string }> { return ${assets}; }`;
      },
    },
  };
}
