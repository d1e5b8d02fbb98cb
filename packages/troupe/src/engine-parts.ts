// The parts of this package that the Restate engine and the command need. They are not public API.
export { type Definitions, defineAll } from "./define/config.ts";
export { checkValue, describeOutput } from "./describe-output.ts";
export { environmentOf } from "./files/load-config.ts";
export { describeModels } from "./list-models.ts";
export { storeOf } from "./store/maintenance.ts";
export { dayMs } from "./store/retention.ts";
export { saveSpec } from "./store/saved-spec.ts";
export { escapeVariables, type StoreSettings } from "./store/store-config.ts";
