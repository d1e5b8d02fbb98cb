// What another engine or the command needs of the front door. None of it is public.
export { type Definitions, defineAll } from "./define/config.ts";
export { describeOutput } from "./describe-output.ts";
export { environmentOf } from "./files/load-config.ts";
export { describeModels } from "./list-models.ts";
export { dayMs } from "./store/retention.ts";
export { saveSpec } from "./store/saved-spec.ts";
