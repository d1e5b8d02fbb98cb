const { createTroupe } = require("troupe");

// Every entry must load, and with nothing but the package's own dependencies.
for (const entry of Object.keys(require("troupe/package.json").exports)) require(entry.replace(".", "troupe"));

createTroupe({ ensembles: { echo: { agent: { backend: "echo" } } } }).then(async (troupe) => {
  console.log((await troupe.ask("echo", "required")).text);
  await troupe.close();
});
