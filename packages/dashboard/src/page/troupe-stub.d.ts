// Replaces "@troupe/troupe" when the page is type-checked. The client needs only these two types, and the real package
// would bring in the backends, whose Node stream types conflict with the DOM's.
export type { Troupe } from "@troupe/core";
export type NamedEnsembleSpec = { name: string };
