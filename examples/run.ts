// What `npm run example NAME [ARGUMENTS]` runs: NAME/main.ts, in the folder where you typed it.
import { existsSync, readdirSync } from "node:fs";
import { TroupeError } from "troupe";
import { printError } from "./print.ts";

const mainOf = (name: string) => new URL(`${name}/main.ts`, import.meta.url);
const names = readdirSync(new URL(".", import.meta.url)).filter((name) => existsSync(mainOf(name)));
const [name = ""] = process.argv.splice(2, 1);

if (!names.includes(name)) {
  printError(`Name an example: ${names.join(", ")}.`);
  process.exit(2);
}

process.chdir(process.env.INIT_CWD ?? ".");
await import(mainOf(name).href).catch((error) => {
  // A missing key, a mistyped folder or a port in use needs no stack trace.
  if (!(error instanceof TroupeError || error?.syscall)) throw error;
  printError(error.message);
  process.exitCode = 1;
});
