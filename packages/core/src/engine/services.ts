import type { Services } from "../conversation/host.ts";
import type { UnitOfWork } from "../persistence/unit-of-work.ts";
import type { Registry } from "./registry.ts";

/** What all the ensembles of one engine share. */
export interface EngineServices extends Services {
  readonly registry: Registry;
  /** Only with a store. */
  readonly unitOfWork: UnitOfWork | undefined;
}
