import { writeFile } from "node:fs/promises";
import { configJsonSchema } from "../src/json-schema.ts";

const target = new URL("../../../config/troupe.schema.json", import.meta.url);
await writeFile(target, `${JSON.stringify(await configJsonSchema(), null, 2)}\n`);
