import { join } from "node:path";

const commit = "88f0cfcfcd5727867ce0452d9b56c2df3ecf8160";
// Under node_modules, so that git, the linter and the test runner all pass over it.
const folder = join(import.meta.dirname, "../node_modules/.cache", commit);

/** Troupe 0.1.0, as install-release.mjs builds it. */
export const release = { commit, folder, dist: join(folder, "dist") };
