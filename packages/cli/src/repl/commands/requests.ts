import { type Finished, type StreamEvent, TroupeError } from "@troupe/core";
import type { Address } from "../../address.ts";
import { promptWith } from "../../attachment.ts";
import { usageError } from "../../exit-code.ts";
import { showWaits } from "../../flow/send.ts";
import { commandAdvice, replAdvice, type SendAdvice } from "../../flow/wait-notices.ts";
import { follow } from "../../follow.ts";
import type { Host } from "../../host.ts";
import { counted } from "../../output/figures.ts";
import { LiveView } from "../../output/live-view.ts";
import { LogView } from "../../output/log-view.ts";
import { showFooter, showSpentOn } from "../../output/view.ts";
import type { Call, EnsembleCommand, Rest } from "../command.ts";
import type { Session } from "../session.ts";
import { waitForTells } from "../waiting.ts";

const token: Rest = {
  label: "TOKEN",
  optional: true,
  fits: (text) => /^\S+$/.test(text),
  choices: (_, { tells }, address) => (address ? tells.tokensOf(address) : []),
};

export const ask: EnsembleCommand = {
  word: "ask",
  summary: "ask, and watch the answer come",
  names: ["agent", "conversation"],
  rest: { label: "PROMPT" },
  async run({ session, rest, signal }, address) {
    const { troupe, host, context } = session;
    const { name, ...target } = address;
    const events = troupe.stream(name, promptWith(rest, session.attachments.splice(0)), { ...target, context, signal });
    await show(session, address, events, adviceWhileBlocked(name, host));
  },
};

export const watch: EnsembleCommand = {
  word: "watch",
  summary: "watch a tell from its start (by default the latest)",
  names: ["conversation"],
  rest: token,
  async run(call, address) {
    const { session, signal } = call;
    const { name } = address;
    const token = tokenOf(call, address);
    const events = session.troupe.watch(name, token, { signal });
    // A script on a server must not deny the tool calls of another's request by watching it.
    const mayDecide = session.approver.hasPerson || session.tells.isUnseen(token);
    const advice = adviceWhileBlocked(name, session.host);
    try {
      await session.events.whileMuted(token, () => show(session, address, events, advice, mayDecide));
      session.tells.markSeen(token);
    } catch (thrown) {
      // Only the request's own failure has `partial`. After a lost connection or Ctrl-C, its result is still to come.
      if (thrown instanceof TroupeError && thrown.partial) session.tells.markSeen(token);
      throw thrown;
    }
  },
};

/** A script's next line is read only when this command has ended, so that line cannot send the event. */
const adviceWhileBlocked = (name: string, host: Host): SendAdvice =>
  host.kind === "server" ? commandAdvice(name, host) : () => "In a script, use tell, then send, then await.";

async function show(
  session: Session,
  address: Address,
  events: AsyncIterable<StreamEvent>,
  advice: SendAdvice,
  mayDecide = true,
) {
  const { troupe, screen, approvals } = session;
  const { name } = address;
  const view = screen.isLive ? new LiveView(screen, name) : new LogView(screen, name);
  const approver = mayDecide ? session.approver : undefined;
  try {
    const reply = await approvals.whileBlocked(address, () =>
      follow(events, { troupe, screen, name, view, approver, advice }),
    );
    view.answer(reply);
    showFooter(screen, reply);
  } catch (thrown) {
    showSpentOn(screen, thrown);
    throw thrown;
  }
}

export const tell: EnsembleCommand = {
  word: "tell",
  summary: "ask in the background, and get a token",
  names: ["agent", "conversation"],
  rest: { label: "PROMPT" },
  async run({ session, rest }, { name, ...target }) {
    const token = await session.troupe.tell(name, promptWith(rest, session.attachments.splice(0)), {
      ...target,
      context: session.context,
    });
    session.tells.add(name, token, target.conversation);
    session.screen.print(token);
    void session.events.add(name, token);
  },
};

export const poll: EnsembleCommand = {
  word: "poll",
  summary: "look at a tell (by default the latest)",
  names: ["conversation"],
  rest: token,
  async run(call, address) {
    const { name } = address;
    const { session } = call;
    const token = tokenOf(call, address);
    const polled = await session.troupe.poll(name, token);
    if (polled.status !== "pending") return showFinished(session, name, polled);
    session.screen.print("pending");
    await showWaits(session.troupe, session.screen, { name, token }, replAdvice(name));
  },
};

export const awaitTell: EnsembleCommand = {
  word: "await",
  summary: "wait for a tell (by default the latest)",
  names: ["conversation"],
  rest: token,
  async run(call, address) {
    const { session, signal } = call;
    const { name } = address;
    const token = tokenOf(call, address);
    const finished = await waitForTells(session, address, signal, (wanted) =>
      session.troupe.wait(name, token, { signal: wanted }).then(
        (reply): Finished => ({ token, status: "completed", reply }),
        (error): Finished => {
          if (wanted.aborted) throw error;
          return { token, status: "failed", error };
        },
      ),
    );
    showFinished(session, name, finished);
  },
};

export const inbox: EnsembleCommand = {
  word: "inbox",
  summary: "collect the tells that have finished",
  names: ["conversation"],
  async run({ session }, { name, conversation }) {
    const finished = await session.troupe.inbox(name, { conversation });
    if (finished.length === 0) session.screen.note("No finished tell is waiting.");
    for (const outcome of finished) showFinished(session, name, outcome);
  },
};

export const drain: EnsembleCommand = {
  word: "drain",
  summary: "wait for all tells, and collect them in the order told",
  names: ["conversation"],
  async run({ session, signal }, address) {
    const { troupe, screen, tells } = session;
    const { name, conversation } = address;
    const drained = await waitForTells(session, address, signal, (wanted) =>
      troupe.drain(name, { conversation, signal: wanted }),
    );
    // Add the results that the troupe dropped at its limits.maxResults, of which this session still has a copy.
    const given = new Set(drained.map(({ token }) => token));
    const dropped = tells.unseen().flatMap((tell) => {
      const isWanted = tell.name === name && (conversation === undefined || tell.conversation === conversation);
      return isWanted && tell.result && !given.has(tell.token) ? { token: tell.token, ...tell.result } : [];
    });
    const results = [...dropped, ...drained];
    if (results.length === 0) screen.note("No tell is waiting.");
    for (const result of results) session.showResult(name, result.token, result);
    if (drained.missed > 0) session.fail(`${counted(drained.missed, "result")} expired: see limits.maxResults.`);
  },
};

export const cancel: EnsembleCommand = {
  word: "cancel",
  summary: "cancel a tell (by default the latest)",
  names: ["conversation"],
  rest: token,
  async run(call, address) {
    const { name } = address;
    const { troupe, screen, tells } = call.session;
    const token = tokenOf(call, address);
    if (await troupe.cancel(name, token)) {
      tells.markSeen(token);
      screen.note(`Cancelled ${token}.`);
    } else {
      // Throws for a token that was never given.
      await troupe.poll(name, token);
      screen.note(`${token} had already finished.`);
    }
  },
};

function showFinished(session: Session, name: string, finished: Finished): void {
  if (finished.status === "failed") session.showResult(name, finished.token, finished);
  else {
    session.showResult(name, finished.token, finished.reply);
    showFooter(session.screen, finished.reply);
  }
}

function tokenOf({ session, rest }: Call, address: Address): string {
  const token = rest.trim() || session.tells.tokensOf(address).at(-1);
  const name = address.conversation === undefined ? address.name : `${address.name}#${address.conversation}`;
  if (token === undefined) throw usageError(`Nothing has been told to "${name}" from this REPL. Give a token.`);
  return token;
}
