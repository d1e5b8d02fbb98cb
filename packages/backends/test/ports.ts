// The system may give a closed server's port to any other test at once. These functions keep a port until the test ends.
import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";
import { pipeline } from "node:stream";
import { onTestFinished } from "vitest";

async function listenTcp(onConnection: (socket: Socket) => void) {
  const sockets = new Set<Socket>();
  const server = createServer((socket) => {
    sockets.add(socket.on("error", () => {}));
    onConnection(socket);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  return server.address().port;
}

/** A URL that refuses connections. Its port belongs to an open client socket, where nothing listens. */
export async function refusingUrl() {
  const holder = connect({ port: await listenTcp(() => {}), host: "127.0.0.1", localAddress: "127.0.0.1" });
  onTestFinished(() => void holder.destroy());
  await once(holder, "connect");
  return `http://127.0.0.1:${holder.localPort}`;
}

/**
 * A URL that outlives the server behind it, for a test that restarts that server.
 * New connections go to `port`, which the test may change. While it is `undefined`, they are reset.
 */
export async function tcpProxy(port: number | undefined) {
  const proxy = { port, url: "" };
  const ownPort = await listenTcp((socket) => {
    if (proxy.port === undefined) socket.resetAndDestroy();
    else pipeline(socket, connect(proxy.port, "127.0.0.1"), socket, () => {});
  });
  proxy.url = `http://127.0.0.1:${ownPort}`;
  return proxy;
}
