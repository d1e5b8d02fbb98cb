// A build plugin: bundling a package is distributing it, so its licence has to go along.
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";

/** Writes the licences of the packages in a bundle to `fileName`, beside it. */
export function licenceNotices(fileName) {
  return {
    name: "licence-notices",
    generateBundle(_, bundle) {
      const modules = Object.values(bundle).flatMap((chunk) => Object.entries(chunk.modules ?? {}));
      const shipped = modules.filter(([, { renderedLength }]) => renderedLength > 0).map(([id]) => id);
      const notices = [...new Set(shipped.flatMap(packagesIn))].map(noticeOf);
      const source = ["This build of Troupe contains code from the packages below.", ...[...new Set(notices)].sort()];
      this.emitFile({ type: "asset", fileName, source: `${source.join(`\n\n${"=".repeat(80)}\n\n`)}\n` });
    },
  };
}

/** The folder of a module's package, and of those that the package's own build had already bundled into it. */
function packagesIn(id) {
  const folder = /^.*\/node_modules\/(?:@[^/]+\/)?[^/]+/.exec(id.replaceAll("\\", "/"))?.[0];
  if (!folder || !existsSync(id)) return [];
  const inlined = readFileSync(id, "utf8").matchAll(/^\/\/#region .*node_modules\/((?:@[^/]+\/)?[^/]+)/gm);
  return [folder, ...[...inlined].map(([, name]) => join(process.cwd(), "node_modules", name))];
}

function noticeOf(folder) {
  if (!existsSync(folder)) throw new Error(`Bundled code comes from ${folder}. Install it, so that its licence ships.`);
  const { name, license, author, repository } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));
  const texts = readdirSync(folder, { withFileTypes: true })
    .filter((entry) => entry.isFile() && /^(licen[cs]e|copying|notice)/i.test(entry.name))
    .map((entry) => readFileSync(join(folder, entry.name), "utf8").trim());
  if (texts.length === 0 && !license) throw new Error(`${name} has no licence, so it cannot be bundled.`);
  const credit = [author?.name ?? author, repository?.url ?? repository].filter(Boolean).join(", ");
  const terms = texts.join("\n\n") || `By ${credit}, under the terms at https://spdx.org/licenses/${license}.html`;
  return `${name} (${license ?? "see below"})\n\n${terms}`;
}
