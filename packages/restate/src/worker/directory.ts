import { type Context, handlers, service } from "@restatedev/restate-sdk";
import { reachOf, TroupeError, topologyProblems, whyUnpriced, withInner } from "@troupe/core";
import type { CommandResult } from "@troupe/core/engine-parts";
import { saveSpec } from "@troupe/troupe/engine-parts";
import { z } from "zod";
import { specsListing } from "../keys.ts";
import { type Directory, format, serviceNames } from "../protocol.ts";
import { publish } from "./feed.ts";
import { feedEventOf } from "./feed-event.ts";
import { inputs, readOnly } from "./handler-options.ts";
import { listingName } from "./listing.ts";
import { specKey, type WorkerRuntime } from "./runtime.ts";

const specsSchema = z.record(z.string(), z.string());

export async function startedSpecs(ctx: Context, { allowsStart }: WorkerRuntime): Promise<Record<string, string>> {
  // Journaled, because the worker that replays this may have other options.
  if (!(await ctx.run("allows start", () => allowsStart))) return {};
  return specsSchema.parse(await ctx.objectClient(listingName, specsListing).entries(specKey("")));
}

const refusal = (...error: ConstructorParameters<typeof TroupeError>): CommandResult<never> => ({
  error: new TroupeError(...error).toJSON(),
});

/** The service that lists, starts and stops ensembles. Ensembles in the workers' config can only be listed. */
export const directoryOf = (runtime: WorkerRuntime) =>
  service({
    name: serviceNames.directory,
    handlers: {
      list: handlers.handler(readOnly, async (ctx: Context): Promise<Directory> => {
        const started = Object.keys(await startedSpecs(ctx, runtime)).map((key) => key.slice(specKey("").length));
        return { format, declared: runtime.declaredNames, started };
      }),

      async start(ctx: Context, spec: unknown): Promise<CommandResult<never>> {
        const specs = await startedSpecs(ctx, runtime);
        const checked = await ctx.run("check", () => check(runtime, spec, specs));
        if (checked.error || !checked.value)
          return { error: checked.error ?? new TroupeError("invalid_config", "The spec is empty.").toJSON() };
        const isNew = await ctx
          .objectClient(listingName, specsListing)
          .add({ key: specKey(checked.value), value: JSON.stringify(spec) });
        if (!isNew) return alreadyExists(checked.value);
        publish(ctx, checked.value, [feedEventOf("ensemble.started", { ensemble: checked.value })]);
        return {};
      },

      stop: handlers.handler(
        { input: inputs.text },
        async (ctx: Context, name: string): Promise<CommandResult<never>> => {
          const [stopped] = await ctx.objectClient(listingName, specsListing).claim([specKey(name)]);
          if (stopped) {
            publish(ctx, name, [feedEventOf("ensemble.stopped", { ensemble: name })]);
            return {};
          }
          const message = `"${name}" is in the workers' config. Take it out of that, and deploy them again.`;
          return refusal("invalid_input", message);
        },
      ),
    },
  });

const alreadyExists = (name: string) =>
  refusal("already_exists", `"${name}" is already running. Stop it first, or pick another name.`);

/** Checks that a spec can be started, and returns the ensemble's name. */
async function check(
  runtime: WorkerRuntime,
  spec: unknown,
  specs: Record<string, string>,
): Promise<CommandResult<string>> {
  if (!runtime.allowsStart) {
    const message = "These workers run only their config. To start ensembles at run time, pass them --allow-start.";
    return refusal("auth", message);
  }
  try {
    const text = saveSpec(spec);
    const { name } = await runtime.durableOptions.defineSaved(text);
    if (runtime.declares(name)) return alreadyExists(name);
    const all = await runtime.definitionsFor(name, { ...specs, [specKey(name)]: text });
    const byName = new Map(all.map((definition) => [definition.name, definition]));
    const budgeted = all.flatMap(withInner).filter(({ budget }) => budget?.maxCostUsd);
    const reached = budgeted.flatMap((definition) => reachOf(definition, (below) => byName.get(below)));
    const why = topologyProblems(byName)[0]?.message ?? (await whyUnpriced(reached.flatMap(({ members }) => members)));
    return why ? refusal("invalid_config", why) : { value: name };
  } catch (thrown) {
    return refusal("invalid_config", TroupeError.from(thrown, "invalid_config", "The spec cannot be kept").message);
  }
}
