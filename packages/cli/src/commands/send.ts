import { addAbortSignal } from "node:stream";
import { setTimeout as delay } from "node:timers/promises";
import type { Troupe } from "@troupe/troupe";
import { decodeText } from "@troupe/troupe/text-files";
import { exitCodes, usageError } from "../exit-code.ts";
import { OpenSteps } from "../flow/open-steps.ts";
import { sendAndReport, showWaits } from "../flow/send.ts";
import { commandAdvice } from "../flow/wait-notices.ts";
import { type Host, type HostOptions, remoteOf, whenResumed, withOwnTroupe, withServer } from "../host.ts";
import type { Context } from "../lifetime.ts";
import { showFooter } from "../output/view.ts";
import { parsePayload } from "../parse-event.ts";
import { loadStoredConfig } from "../project.ts";
import { readAll } from "../read-input.ts";

interface SendOptions extends HostOptions {
  store?: string;
}

const pollMs = 100;

export async function send(
  name: string,
  token: string,
  type: string,
  typedPayload: string | undefined,
  options: SendOptions,
  context: Context,
): Promise<number> {
  const { screen, signal } = context;
  const text =
    typedPayload === "-"
      ? decodeText(await readAll(addAbortSignal(signal, process.stdin), "Standard input"), "standard input")
      : typedPayload;
  const event = { name, token, type, payload: await parsePayload(text ?? "") };
  const remote = await remoteOf(options, context);
  if (remote) {
    await withServer(remote, context, (troupe) => sendAndReport(troupe, screen, event));
    return exitCodes.done;
  }

  const config = await loadStoredConfig(options, context);
  if (!config.store)
    throw usageError("An event goes to a request in a server or a store. Give --url, --restate or --store.");
  return withOwnTroupe({ file: options.config, config }, { lazy: true }, context, async (troupe, host) => {
    await sendAndReport(troupe, screen, event);
    return runUntilItWaits(troupe, host, { ...options, name, token }, context);
  });
}

/** The event has set the flow going in this process. Leaving at once would interrupt the calls that it has begun. */
async function runUntilItWaits(
  troupe: Troupe,
  host: Host,
  request: SendOptions & { name: string; token: string },
  context: Context,
): Promise<number> {
  const { name, token } = request;
  const { screen, signal } = context;
  const stopSpinner = screen.spin(() => `running ${name} (Ctrl-C leaves the rest in the store)`);
  try {
    while (true) {
      const polled = await troupe.poll(name, token);
      if (polled.status === "failed") {
        screen.fail(polled.error);
        return exitCodes.failed;
      }
      if (polled.status === "completed") {
        screen.print(polled.reply.text);
        showFooter(screen, polled.reply);
        return exitCodes.done;
      }
      const needsApproval = (await troupe.approvals({ token })).length > 0;
      if (needsApproval || (await isHeldUp(troupe, name, token))) {
        if (needsApproval) screen.note(`${name} ${token} waits for a decision on a tool call.`);
        await showWaits(troupe, screen, { name, token }, commandAdvice(name, request));
        screen.note(`It stays open in the store, and goes on ${whenResumed(host)}.`);
        return exitCodes.done;
      }
      await delay(pollMs, undefined, { signal });
    }
  } finally {
    stopSpinner();
  }
}

/** Whether the request waits for something that may take long: an event, a timer, or its turn to begin. */
async function isHeldUp(troupe: Troupe, name: string, token: string): Promise<boolean> {
  const { steps, turns } = await troupe.request(name, token);
  return new OpenSteps(steps).onlyWaits || (steps === undefined && turns.length === 0);
}
