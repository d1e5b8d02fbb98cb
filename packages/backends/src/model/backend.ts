import type { Backend } from "@troupe/core";
import type { Provider } from "../providers/providers.ts";
import { anthropicOptionsSchema, openaiOptionsSchema } from "./options.ts";

export function modelBackend(home: Provider): Backend {
  return {
    name: home.backend,
    options: home.backend === "openai" ? openaiOptionsSchema : anthropicOptionsSchema,
    run() {
      throw new Error("The model loop is not built yet.");
    },
  };
}
