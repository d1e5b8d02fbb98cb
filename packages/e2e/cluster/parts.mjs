// Restate's server, a balancer and workers, each a real process on loopback. The benchmark uses them too.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

const restateBinary = join(
  import.meta.dirname,
  `../node_modules/@restatedev/restate-server-${process.platform}-${process.arch}/bin/restate-server`,
);

export const haproxy = ["/usr/sbin/haproxy", "/usr/local/sbin/haproxy", "/opt/homebrew/bin/haproxy"].find(existsSync);

// The system gives out ports from 32768 up, to servers on port 0 and to outgoing connections.
let nextPort = 20_000;

/**
 * Ports for servers that must be told theirs, or that restart at the same address. Nothing else can take them meanwhile:
 * they lie below the system's range, and isolated.sh keeps other programs out of this network.
 */
export const reservePorts = (count) => Array.from({ length: count }, () => nextPort++);

export async function until(what, holds) {
  for (let tries = 0; tries < 1800; tries++) {
    if (
      await Promise.resolve()
        .then(holds)
        .catch(() => false)
    )
      return;
    await sleep(50);
  }
  throw new Error(`Gave up waiting until ${what}`);
}

/** Keeps track of what it starts, so that `end` leaves nothing. */
export class Parts {
  folder = mkdtempSync(join(tmpdir(), "troupe-cluster-"));
  #running = [];

  spawn(command, args, env = {}) {
    const child = spawn(command, args, { env, cwd: this.folder, stdio: ["ignore", "pipe", "pipe"] });
    const ended = once(child, "close");
    const part = {
      pid: child.pid,
      stdout: "",
      stderr: "",
      ended,
      kill: (signal = "SIGKILL") => child.kill(signal) && ended,
    };
    for (const stream of ["stdout", "stderr"]) {
      child[stream].on("data", (chunk) => {
        part[stream] = (part[stream] + chunk).slice(-20_000);
      });
    }
    this.#running.push(part);
    return part;
  }

  async restate({ partitions = 1, env: more = {}, name = "n0", port: node = reservePorts(1)[0] } = {}) {
    const [ingress, admin] = reservePorts(2);
    const env = {
      HOME: this.folder,
      DO_NOT_TRACK: "1",
      RESTATE_DISABLE_TELEMETRY: "true",
      RESTATE_LISTEN_MODE: "tcp",
      RESTATE_BIND_IP: "127.0.0.1",
      RESTATE_ADVERTISED_HOST: "127.0.0.1",
      RESTATE_BIND_ADDRESS: `127.0.0.1:${node}`,
      RESTATE_ADVERTISED_ADDRESS: `http://127.0.0.1:${node}`,
      RESTATE_INGRESS__BIND_ADDRESS: `127.0.0.1:${ingress}`,
      RESTATE_ADMIN__BIND_ADDRESS: `127.0.0.1:${admin}`,
      RESTATE_DEFAULT_NUM_PARTITIONS: String(partitions),
      ...more,
    };
    const server = {
      ingress: `http://127.0.0.1:${ingress}`,
      admin: `http://127.0.0.1:${admin}`,
      async gauge(metric) {
        const lines = (await (await fetch(`http://127.0.0.1:${node}/metrics`)).text()).split("\n");
        return Number(lines.find((line) => line.startsWith(`restate_${metric}{`))?.split(" ")[1] ?? 0);
      },
      start: async () => {
        server.process = this.spawn(restateBinary, ["--base-dir", "data", "--node-name", name], env);
        await until(
          "Restate answers",
          async () =>
            (await fetch(`${server.admin}/deployments`)).ok && (await fetch(`${server.ingress}/restate/health`)).ok,
        );
      },
    };
    await server.start();
    return server;
  }

  /** Three server nodes. Each holds the metadata, and each partition and log record is on two of them. */
  async restateNodes({ partitions }) {
    const ports = reservePorts(3);
    const env = (index) => ({
      RESTATE_CLUSTER_NAME: "troupe",
      RESTATE_FORCE_NODE_ID: String(index + 1),
      RESTATE_AUTO_PROVISION: String(index === 0),
      RESTATE_DEFAULT_REPLICATION: "2",
      RESTATE_METADATA_CLIENT__ADDRESSES: JSON.stringify(ports.map((port) => `http://127.0.0.1:${port}`)),
    });
    const nodes = await Promise.all(
      ports.map((port, index) => this.restate({ partitions, port, name: `n${index}`, env: env(index) })),
    );
    // The metadata survives the loss of a node only once all three have joined its Raft group.
    // The log lists the members in any order.
    const hasJoined = ({ process }) => /\[N\d, N\d, N\d\]/.test(process.stdout);
    await until("all hold the metadata", () => nodes.some(hasJoined));
    const total = async (name) => (await Promise.all(nodes.map((node) => node.gauge(name)))).reduce((a, b) => a + b);
    await until(
      "each partition has two replicas",
      async () => (await total("num_active_partitions")) >= 2 * partitions,
    );
    return nodes;
  }

  /** One address for the ingresses of several nodes. */
  ingressBalancer(nodes) {
    const [port] = reservePorts(1);
    const config = `
defaults
  mode tcp
  timeout connect 10s
  timeout client 1h
  timeout server 1h
  retries 3
  option redispatch 1
listen ingress
  bind 127.0.0.1:${port}
${nodes.map(({ ingress }, index) => `  server n${index} ${new URL(ingress).host} check`).join("\n")}
`;
    writeFileSync(join(this.folder, "ingress.cfg"), config);
    this.spawn(haproxy, ["-db", "-f", "ingress.cfg"]);
    return `http://127.0.0.1:${port}`;
  }

  /** The configuration that docs/reference/restate.md gives. */
  async balancer(workerPorts) {
    const [port] = reservePorts(1);
    const config = `
defaults
  mode http
  timeout connect 10s
  timeout check 10s
  timeout client 1h
  timeout server 1h
  retries 3
  option redispatch
frontend restate
  bind 127.0.0.1:${port} proto h2
  default_backend workers
backend workers
  balance roundrobin
  option httpchk
  http-check send meth GET uri /health hdr host workers
  default-server proto h2 check check-proto h2 inter 10s fastinter 1s downinter 1s on-marked-down shutdown-sessions
${workerPorts.map((workerPort, index) => `  server w${index} 127.0.0.1:${workerPort}`).join("\n")}
`;
    writeFileSync(join(this.folder, "haproxy.cfg"), config);
    this.spawn(haproxy, ["-db", "-f", "haproxy.cfg"]);
    return `http://127.0.0.1:${port}`;
  }

  async end() {
    await Promise.all(this.#running.map((part) => part.kill()));
    rmSync(this.folder, { recursive: true, force: true });
  }
}
