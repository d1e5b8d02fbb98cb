import type { Config, Troupe } from "@troupe/troupe";
import { type ConformanceCase, casesOf } from "./case.ts";
import { castForChecks } from "./troupe-cast.ts";
import { instanceChecks } from "./troupe-instances.ts";
import { requestChecks } from "./troupe-requests.ts";

/** What every implementation of the `Troupe` interface must do. `create` gives a new, empty one that runs `config`. */
export function troupeConformance(create: (config: Config) => Promise<Troupe>): ConformanceCase[] {
  return casesOf({ ...requestChecks, ...instanceChecks }, async (check) => {
    const { config, ...cast } = castForChecks();
    const troupe = await create(config);
    await check({ troupe, ...cast }).finally(() => troupe.close());
  });
}
