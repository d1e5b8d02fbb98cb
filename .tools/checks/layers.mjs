// For dependency-cruiser: which package may import which. docs/architecture.md has the same table.
const mayImport = {
  core: [],
  strategies: ["core"],
  backends: ["core"],
  sqlite: ["core"],
  postgres: ["core"],
  troupe: ["core", "strategies", "backends", "sqlite", "postgres"],
  server: ["core", "troupe", "dashboard"],
  restate: ["core", "troupe"],
  testing: ["core", "troupe"],
  cli: ["core", "strategies", "backends", "sqlite", "troupe", "server", "restate", "testing"],
};

// The folders of core, which docs/architecture.md describes. Here type imports count too.
const basics = ["values", "platform", "contracts"];
const coreFolders = {
  values: [],
  platform: ["values"],
  contracts: ["values", "platform"],
  store: basics,
  agent: basics,
  conversation: [...basics, "agent"],
  persistence: [...basics, "store", "conversation"],
  engine: [...basics, "store", "agent", "conversation", "persistence"],
  local: [...basics, "store", "agent", "conversation", "persistence", "engine"],
  replica: [...basics, "store", "agent", "conversation", "persistence", "engine", "local"],
};

const tests = "\\.test(-d)?\\.ts$|^packages/[^/]+/test/";
// It hands a user's config the whole package, with an `import()` that runs long after loading.
const codeLoader = "^packages/troupe/src/files/import-code\\.ts$";

const onlyImports = (name, path, allowed) => ({
  name: `layer-of-${name}`,
  from: { path, pathNot: tests },
  to: { path: "^(packages|examples)/", pathNot: allowed },
});

const rules = [
  ...Object.entries(mayImport).map(([name, below]) =>
    onlyImports(name, `^packages/${name}/src/`, `^packages/(${[name, ...below].join("|")})/src/`),
  ),
  ...Object.entries(coreFolders).map(([name, below]) =>
    onlyImports(`core-${name}`, `^packages/core/src/${name}/`, `^packages/core/src/(${[name, ...below].join("|")})/`),
  ),
  {
    name: "core-file-without-a-folder",
    from: {
      path: "^packages/core/src/",
      pathNot: `^packages/core/src/((${Object.keys(coreFolders).join("|")})/|(index|engine-parts)\\.ts$)`,
    },
    to: {},
  },
  // The server holds the page as compiled text, and the page calls the server through the client.
  onlyImports("dashboard", "^packages/dashboard/src/", "^packages/(dashboard/src/|server/src/client/index\\.ts$)"),
  {
    name: "package-without-a-layer",
    from: { path: "^packages/[^/]+/src/", pathNot: `^packages/(${Object.keys(mayImport).join("|")}|dashboard)/` },
    to: {},
  },
  {
    name: "no-cycle",
    comment:
      "A cycle that only `import type` closes is allowed: it is erased, so it cannot change the order of loading.",
    from: {},
    to: { circular: true, viaOnly: { dependencyTypesNot: ["type-only", "type-import"], pathNot: codeLoader } },
  },
  {
    name: "no-path-into-another-package",
    comment: "Import it by its name. Tests may share what is in another package's test/ folder.",
    from: { path: "^(packages/[^/]+|examples)/" },
    to: { path: "^packages/[^/]+/src/", pathNot: "^$1/", dependencyTypes: ["local"], dependencyTypesNot: ["aliased"] },
  },
  {
    name: "unresolved",
    comment: "An import that cannot be followed would escape the other rules.",
    from: {},
    to: { couldNotResolve: true },
  },
];

export default {
  forbidden: rules.map((rule) => ({ severity: "error", ...rule })),
  options: {
    exclude: ["node_modules", "^dist/", "\\.d\\.ts$"],
    tsPreCompilationDeps: true,
    tsConfig: { fileName: "tsconfig.json" },
    enhancedResolveOptions: { exportsFields: ["exports"], conditionNames: ["import", "node", "default"] },
    skipAnalysisNotInRules: true,
  },
};
