// Stands in for "@troupe/troupe" when the page's types are checked. The client takes only these from it, and the real
// one would bring in the backends, whose Node streams do not agree with the DOM's.
export type { Troupe } from "@troupe/core";
export type NamedEnsembleSpec = { name: string };
