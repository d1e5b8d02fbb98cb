import { listNames } from "@troupe/core";
import type { Address } from "../../address.ts";
import { usageError } from "../../exit-code.ts";
import { sendAndReport } from "../../flow/send.ts";
import { isShared } from "../../host.ts";
import { parsePayload } from "../../parse-event.ts";
import type { EnsembleCommand } from "../command.ts";
import type { Session } from "../session.ts";
import { isIn, type Tell } from "../tells.ts";
import { quoted, splitWord } from "../words.ts";

export const send: EnsembleCommand = {
  word: "send",
  summary: "send an event to a flow; a TOKEN before TYPE picks the request",
  names: ["conversation"],
  rest: {
    label: "TYPE [JSON]",
    choices(typed, { events, tells }, address) {
      if (!address) return [];
      const awaited = events.awaited(address.name);
      const [first] = splitWord(typed);
      if (/\s/.test(typed) && !/^"/.test(typed))
        return awaited.flatMap(({ token, type }) => (token === first ? `${token} ${quoted(type)}` : []));
      const types = awaited.map(({ type }) => quoted(type));
      const tokens = [...awaited.map(({ token }) => token), ...tells.tokensOf(address)];
      return [...new Set(typed === "" && types.length > 0 ? types : [...types, ...tokens])];
    },
  },
  async run({ session, rest }, address) {
    const { name } = address;
    const { troupe, screen } = session;
    const [first, afterFirst] = splitWord(rest);
    const isToken = await troupe.poll(name, first).then(
      () => true,
      () => false,
    );
    const [type, typedPayload] = isToken ? splitWord(afterFirst) : [first, afterFirst];
    if (type === "") throw usageError(`Give the event's type: send ${quoted(name)} ${first} TYPE [PAYLOAD]`);
    const payload = await parsePayload(typedPayload);
    const token = isToken ? first : await tokenFor(session, address, type.normalize());
    await sendAndReport(troupe, screen, { name, token, type, payload });
  },
};

/** The one request that waits for `type`. If none does, the one open tell of this session, which keeps the event. */
async function tokenFor({ events, tells, host }: Session, address: Address, type: string): Promise<string> {
  const { name, conversation } = address;
  const isOpen = (tell: Tell) => tell.name === name && isIn(conversation, tell) && !tell.result;
  const open = tells.unseen().flatMap((tell) => (isOpen(tell) ? tell.token : []));
  const awaited = await events.search(name, conversation);
  // On a server or a shared store, other people's requests wait too. An event reaches one of those only by its token.
  const waiting = awaited.filter((wait) => wait.type === type && (!isShared(host) || open.includes(wait.token)));
  const candidates = waiting.length > 0 ? waiting.map(({ token }) => token) : open;
  const [only] = candidates;
  if (only !== undefined && candidates.length === 1) return only;
  const usage = `send ${quoted(name)} TOKEN TYPE [PAYLOAD]`;
  if (only !== undefined) throw usageError(`Several requests could take it: ${listNames(candidates)}. Type: ${usage}`);
  throw usageError(
    `"${type}" is neither a token of ${name} nor an event that a tell of yours waits for. Type: ${usage}`,
  );
}
