import { fork } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";

/** How a call fails when its replica dies. The caller cannot know whether the call took effect. */
const died = { code: "replica_died", message: "The replica died.", retryable: true };

/** One process that runs replica.mjs. */
export class ReplicaProcess {
  /** `starting`, `up`, `frozen` or `dead`. */
  state = "starting";
  /** When the process was frozen, or cut off from the database, as `{from, to}`. */
  pauses = [];
  warnings = [];
  /** The end of its standard error, if it exited without being killed. */
  crash;
  #child;
  #exited;
  #calls = new Map();
  #lastId = 0;

  constructor(name, store, witnessUrl) {
    this.name = name;
    const options = JSON.stringify({ store, witness: `${witnessUrl}/${name}` });
    const stdio = ["ignore", "ignore", "pipe", "ipc"];
    this.#child = fork(join(import.meta.dirname, "replica.mjs"), [options], { env: {}, execArgv: [], stdio });
    let stderr = "";
    this.#child.stderr.on("data", (chunk) => {
      stderr = (stderr + chunk).slice(-5000);
    });
    // A frozen process would not notice that its parent has gone.
    const kill = () => this.#child.kill("SIGKILL");
    process.once("exit", kill);
    this.#exited = once(this.#child, "close").then(() => {
      process.off("exit", kill);
      if (this.state !== "dead") this.crash = stderr;
      this.state = "dead";
      for (const { reject } of this.#calls.values()) reject(died);
    });
    /** Resolves when the replica takes calls, or has exited. */
    this.started = new Promise((resolve) => {
      this.#exited.then(resolve);
      this.#child.on("message", ({ ready, warning, id, value, error }) => {
        if (ready && this.state === "starting") {
          this.state = "up";
          resolve();
        }
        if (warning) this.warnings.push(warning);
        if (error) this.#calls.get(id).reject(error);
        else this.#calls.get(id)?.resolve(value);
        this.#calls.delete(id);
      });
    });
  }

  /** Calls a method of the troupe. A failure is a plain `{code, message, retryable}`. */
  call(method, ...args) {
    if (this.state === "dead") return Promise.reject(died);
    const id = ++this.#lastId;
    return new Promise((resolve, reject) => {
      this.#calls.set(id, { resolve, reject });
      // A failure to send means that the process has ended, which rejects the call.
      this.#child.send({ id, method, args }, () => {});
    });
  }

  kill() {
    this.state = "dead";
    this.#child.kill("SIGKILL");
    return this.#exited;
  }

  freeze() {
    this.state = "frozen";
    this.pauses.push({ from: performance.now(), to: Number.POSITIVE_INFINITY });
    this.#child.kill("SIGSTOP");
  }

  thaw() {
    if (this.state === "frozen") this.state = "up";
    this.pauses.at(-1).to = performance.now();
    this.#child.kill("SIGCONT");
  }
}
