import type { Ensemble } from "../engine/ensemble.ts";
import type { Lifecycle } from "../engine/lifecycle.ts";
import type { EngineServices } from "../engine/services.ts";
import type { Engine } from "../local/create-engine.ts";
import type { UnitOfWork } from "../persistence/unit-of-work.ts";
import { type Command, onlyReads } from "../store/commands.ts";
import type { SharedCatalog, SharedStore } from "../store/shared-store.ts";
import type { ConversationKey } from "../store/store.ts";
import { partsOf } from "../values/address.ts";
import { TroupeError } from "../values/error.ts";
import { nameSchema } from "../values/name.ts";

/** The engine of this process, and the store that it shares with the other replicas. */
export class ReplicaParts<Spec = never> {
  readonly engine: Engine<Spec>;
  readonly store: SharedStore;
  readonly services: EngineServices;
  readonly lifecycle: Lifecycle<Spec>;
  readonly unitOfWork: UnitOfWork;

  constructor(engine: Engine<Spec>, store: SharedStore) {
    const { services, lifecycle } = engine;
    if (!services.unitOfWork) throw new Error("The engine of a replica needs a store");
    this.engine = engine;
    this.store = store;
    this.services = services;
    this.lifecycle = lifecycle;
    this.unitOfWork = services.unitOfWork;
  }

  /** The ensemble of this name, if this process has started it. */
  started(name: string): Ensemble | undefined {
    const { registry } = this.services;
    const ensemble = registry.has(name) ? registry.get(name) : undefined;
    return ensemble?.definition.owner === undefined ? ensemble : undefined;
  }

  /** Like `started`, but nothing if the ensemble cannot run here, for example because its key is missing. */
  runnable(name: string): Ensemble | undefined {
    const ensemble = this.started(name);
    return ensemble && !this.services.registry.whyUnavailable(ensemble) ? ensemble : undefined;
  }

  /** The ensemble of this name or, if it is only in the store, a stand-in through which to read it. */
  async readable(name: string): Promise<Ensemble> {
    return this.lifecycle.readable(name);
  }

  /** The name as the store has it. Throws, listing the known names, for a value that no ensemble could have as its name. */
  nameOf(given: string): string {
    return this.started(given)?.name ?? nameSchema.safeParse(given).data ?? this.lifecycle.running(given).name;
  }

  allRunnable(): Ensemble[] {
    return this.services.registry.all().flatMap(({ name }) => this.runnable(name) ?? []);
  }

  /**
   * Applies a command under the conversation's lease. A replica that has lost the lease learns that only from its next batch,
   * and a command that changes nothing causes none. So such an answer waits for a batch, or it might come from stale memory.
   */
  async handle(key: ConversationKey, command: Command): Promise<unknown> {
    const { leaseLosses } = this.unitOfWork;
    const confirmLease = async () => {
      await this.unitOfWork.read(() => this.store.sync());
      this.unitOfWork.assertNoLeaseLossSince(leaseLosses);
    };
    let value: unknown;
    try {
      value = await this.#apply(key, command);
    } catch (error) {
      if (error instanceof TroupeError && error.code === "not_found") await confirmLease();
      throw error;
    }
    if (onlyReads(command) || (command.type === "cancel" && !value)) await confirmLease();
    return value;
  }

  async #apply(key: ConversationKey, command: Command): Promise<unknown> {
    // Other commands load what they name. An approval's id is known only once its conversation is in memory.
    if (command.type === "decide") await this.lifecycle.running(key.ensemble).loader?.load(key);
    const { ensemble, address, ephemeral } = key;
    return this.engine.handle({ ensemble, ...partsOf(address), ephemeral }, command);
  }

  /** Whether any live replica has told the store that it runs the ensemble. */
  async isReported(name: string): Promise<boolean> {
    return (await this.query((catalog) => catalog.reports())).some(([reported]) => reported === name);
  }

  query<Value>(querying: (catalog: SharedCatalog) => Promise<Value>): Promise<Value> {
    return this.unitOfWork.read(() => querying(this.store.catalog));
  }
}
