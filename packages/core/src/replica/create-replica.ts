import { setImmediate as nextEventLoopTurn } from "node:timers/promises";
import type { HostedTroupe } from "../contracts/troupe.ts";
import { createEngine, type Engine, type EngineOptions, peersIn } from "../local/create-engine.ts";
import type { SharedStore, StoreListener } from "../store/shared-store.ts";
import { serveCommand } from "./command-server.ts";
import { EnsembleSync } from "./ensemble-sync.ts";
import { OpenCalls } from "./open-calls.ts";
import { ParkedHandover } from "./parked-handover.ts";
import { ReplicaParts } from "./parts.ts";
import { ReplicaTroupe } from "./replica-troupe.ts";
import { Router } from "./router.ts";

export type Replica<Spec> = Pick<Engine<Spec>, "troupe" | "load" | "warn">;

/** Puts together an engine that shares its store with other processes. `options.durable.store` must be `store`. */
export function createReplica<Spec>(options: EngineOptions<Spec>, store: SharedStore): Replica<Spec> {
  const engine = createEngine<Spec>({
    ...options,
    peersFor: (tenant) => peersIn(troupe, tenant),
    async onClose() {
      // The calls that this engine has accepted or ended get their answers first.
      await parts.unitOfWork.committed();
      await nextEventLoopTurn();
      await calls.close();
      // The calls that have just been ended send their cancels now, in time for the last commit.
      await nextEventLoopTurn();
      await options.onClose?.();
    },
  });
  const parts = new ReplicaParts(engine, store);
  const calls = new OpenCalls(engine.services.clock);
  const router = new Router(parts, calls);
  const ensembles = new EnsembleSync(parts, router);
  const troupe: HostedTroupe<Spec> = new ReplicaTroupe({ parts, router, calls, ensembles }, undefined);
  return {
    troupe,
    warn: engine.warn,
    async load(definitions) {
      store.connect(listenerFor(parts, ensembles));
      await ensembles.load(definitions);
      await parts.unitOfWork.read(() => store.sync());
      ensembles.onChange();
    },
  };
}

function listenerFor(parts: ReplicaParts, ensembles: EnsembleSync<never>): StoreListener {
  const { engine, lifecycle, services } = parts;
  const parked = new ParkedHandover();
  return {
    report: () =>
      parts
        .allRunnable()
        .flatMap((ensemble) => services.registry.withInner(ensemble))
        .map(({ name, running }) => [name, running.total]),
    // A replica takes no work before its config has started, because an `init` that throws must fail only the start.
    wanted: () =>
      ensembles.isLoaded && lifecycle.phase === "open" ? parts.allRunnable().map(({ name }) => name) : undefined,
    hasRoom(name) {
      const ensemble = parts.runnable(name);
      if (!ensemble || parked.isStandingBack(name) || !services.memory.makeRoom(undefined, 0, 1 / 2)) return false;
      return ensemble.requests.size - ensemble.waitingFlows.count.total < ensemble.limits.maxQueued;
    },
    now: () => services.clock.now(),
    onCommand: (command) => void serveCommand(parts, command),
    async onDue(key) {
      await parts.runnable(key.ensemble)?.loader?.load(key);
    },
    onWakeTime: (name) => parts.runnable(name)?.suspensions?.startTimer(),
    onQuiet({ ensemble, address, ephemeral }) {
      const tree = parts.started(ensemble)?.persister?.treeAt(address, ephemeral);
      if (tree?.conversation?.canUnload) tree.conversation.unload();
      else if (tree) parked.offer(tree);
    },
    onLeasesLost() {
      parts.unitOfWork.leaseLosses++;
    },
    onEnsemblesChanged: () => ensembles.onChange(),
    onHealthChanged: () => void parts.unitOfWork.health.check(),
    warn: engine.warn,
  };
}
