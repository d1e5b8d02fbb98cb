// A TCP proxy between one client and Postgres, which fails in the ways that a network does.
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { withPort } from "./servers.mjs";

/** Postgres sends this message (ReadyForQuery) when a statement has ended and no transaction is open. */
const IDLE = "Z\0\0\0\x05I";

/** Starts a proxy before the server at `url`. Clients connect to the `url` that it returns. */
export async function startProxy(url) {
  const target = new URL(url);
  const links = new Set();
  let silent = false;
  /** What `loseAcknowledgement` is waiting for. */
  let wanted;
  /** What `delayAnswer` is waiting for. */
  let toDelay;
  let statements = 0;

  function link(client) {
    const server = connect({ host: target.hostname, port: Number(target.port), noDelay: true });
    const held = [];
    /** Does `action` now, or once the black hole is over. */
    const pass = (action) => (silent ? held.push(action) : action());
    const current = {
      cut() {
        links.delete(current);
        client.destroy();
        server.destroy();
      },
      resume() {
        for (const action of held.splice(0)) action();
      },
    };
    let loggedIn = false;
    let losing;
    let answerTail = "";

    client.on("data", (chunk) =>
      pass(() => {
        if (loggedIn && wanted?.pattern.test(chunk.toString("latin1"))) [losing, wanted] = [wanted, undefined];
        if (loggedIn && toDelay?.pattern.test(chunk.toString("latin1"))) {
          server.pause();
          toDelay.resolve(() => server.resume());
          toDelay = undefined;
        }
        server.write(chunk);
      }),
    );
    server.on("data", (chunk) => {
      const answer = answerTail + chunk.toString("latin1");
      answerTail = answer.slice(1 - IDLE.length);
      const ended = answer.includes(IDLE);
      if (ended && loggedIn) statements++;
      loggedIn ||= ended;
      if (!losing) return pass(() => client.write(chunk));
      if (!ended) return;
      losing.resolve();
      losing = undefined;
      current.cut();
    });
    // `end` still delivers what was written, so a statement can arrive after its sender has given up.
    client.on("close", () => pass(() => server.end()));
    server.on("close", () => {
      // The server went away before it answered, so no acknowledgement has been lost yet.
      wanted ??= losing;
      pass(() => {
        links.delete(current);
        client.end();
      });
    });
    for (const socket of [client, server]) socket.on("error", () => {});
    links.add(current);
  }

  const listener = createServer({ noDelay: true }, link).listen(0, "127.0.0.1");
  await once(listener, "listening");
  const cut = () => {
    for (const each of links) each.cut();
  };
  return {
    url: withPort(url, listener.address().port),
    /** How many transactions have ended. */
    get statements() {
      return statements;
    },
    /**
     * Passes on the next statement whose bytes match `pattern`, lets it commit, drops the answer and cuts the connection.
     * Resolves when that has happened.
     */
    loseAcknowledgement: (pattern = /./s) =>
      new Promise((resolve) => {
        wanted = { pattern, resolve };
      }),
    /** Passes on the next statement that matches, and holds its answer back. Resolves with the function that delivers it. */
    delayAnswer: (pattern) =>
      new Promise((resolve) => {
        toDelay = { pattern, resolve };
      }),
    /** Lets nothing through on old or new connections, and closes none. The function that it returns delivers it all, late. */
    blackHole() {
      silent = true;
      return () => {
        silent = false;
        for (const each of links) each.resume();
      };
    },
    /** Cuts every open connection. */
    cut,
    async end() {
      listener.close();
      cut();
      await once(listener, "close");
    },
  };
}
