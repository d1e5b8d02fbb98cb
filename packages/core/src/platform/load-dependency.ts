import { messageOf, TroupeError } from "../values/error.ts";

/** Awaits a lazy import, and explains a failure. A bundler can break such an import without any error at start-up. */
export function loadDependency<Module>(name: string, loading: Promise<Module>): Promise<Module> {
  return loading.catch((cause) => {
    const [why] = messageOf(cause).split("\n");
    const advice = "If this program is bundled, leave troupe out of the bundle (for esbuild, --external:troupe)";
    throw new TroupeError("invalid_config", `${name} could not be loaded: ${why}. ${advice}.`, { cause });
  });
}
