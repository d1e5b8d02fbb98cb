import { messageOf, TroupeError } from "../values/error.ts";

/** For what is imported on first use, which a bundler may have broken long after the program started well. */
export function loadDependency<Module>(name: string, loading: Promise<Module>): Promise<Module> {
  return loading.catch((cause) => {
    const [why] = messageOf(cause).split("\n");
    const wayOut = "If this program is bundled, leave troupe out of the bundle (for esbuild, --external:troupe)";
    throw new TroupeError("invalid_config", `${name} could not be loaded: ${why}. ${wayOut}.`, { cause });
  });
}
