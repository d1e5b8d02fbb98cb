import type { Backend } from "@troupe/core";
import { echo } from "./echo.ts";
import { script } from "./script.ts";

/** The built-in backends of one troupe, with whatever they share. */
export interface Catalog {
  readonly backends: ReadonlyMap<string, Backend>;
  close(): Promise<void>;
}

export function createCatalog(): Catalog {
  const backends: Backend[] = [echo, script];
  return { backends: new Map(backends.map((backend) => [backend.name, backend])), close: async () => {} };
}
