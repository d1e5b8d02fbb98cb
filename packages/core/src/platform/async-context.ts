import { AsyncResource } from "node:async_hooks";

/**
 * The values of every `AsyncLocalStorage` at one moment. Queued work keeps its caller's context and enters it to run, since
 * it would otherwise inherit the context of whichever work ran before. `AsyncLocalStorage.snapshot()` is far slower.
 */
export type AsyncContext = Pick<AsyncResource, "runInAsyncScope">;

export const currentContext = (): AsyncContext => new AsyncResource("Troupe");

const atImport = currentContext();

/** For work that has no caller. Each use gets a copy, because before Node 24 `enterWith` changes a context in place. */
export const noContext: AsyncContext = {
  runInAsyncScope: (...call) => atImport.runInAsyncScope(currentContext).runInAsyncScope(...call),
};
