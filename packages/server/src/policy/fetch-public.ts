import { lookup } from "node:dns/promises";
import { get as getHttp, type IncomingMessage } from "node:http";
import { get as getHttps } from "node:https";
import { isIP, type LookupFunction } from "node:net";
import { abortable, TroupeError } from "@troupe/core";
import type { Policy } from "../options.ts";
import { isPublicAddress } from "./address.ts";

export type Fetcher = (url: URL) => Promise<{ bytes: Buffer; mediaType: string | undefined }>;

/** The fetcher's DNS lookup and address check. Tests replace them, because their servers are on loopback. */
export interface Network {
  resolve(host: string): Promise<string[]>;
  isPublic(address: string): boolean;
}

const internet: Network = {
  resolve: async (host) => (await lookup(host, { all: true })).map(({ address }) => address),
  isPublic: isPublicAddress,
};

const maxRedirects = 3;
const localName = /^[^.]*$|\.(localhost|local|internal|home\.arpa)$/;

const hostOf = (url: URL) => url.hostname.replace(/^\[|\]$|\.+$/g, "");
const refused = (url: URL, why: string) => new TroupeError("invalid_input", `The attachment at ${url.host} ${why}`);

/** Private and unknown host names get the same error, so that a caller cannot map the internal network. */
const notPublic = (url: URL) => refused(url, "is not at a public address. Send its bytes instead.");

/** Rejects a URL that is visibly not public, without a DNS lookup. */
export function assertPublicUrl(url: URL, { isPublic }: Network = internet): URL {
  if (url.protocol !== "http:" && url.protocol !== "https:") throw refused(url, "is not at an http(s) URL.");
  if (url.username || url.password) throw refused(url, "has a user name or password in its URL. Leave them out.");
  const host = hostOf(url);
  if (isIP(host) ? !isPublic(host) : localName.test(host)) throw notPublic(url);
  return url;
}

/** Creates the fetcher for one request. All of the request's attachments share one byte limit and one deadline. */
export function createFetcher(
  { maxFetchBytes, fetchTimeoutMs }: Pick<Policy, "maxFetchBytes" | "fetchTimeoutMs">,
  callerSignal: AbortSignal | undefined,
  network: Network = internet,
): Fetcher {
  const deadline = AbortSignal.timeout(Math.ceil(fetchTimeoutMs));
  const signal = callerSignal ? AbortSignal.any([deadline, callerSignal]) : deadline;
  let bytesLeft = maxFetchBytes;

  async function follow(url: URL, redirectsLeft: number): ReturnType<Fetcher> {
    const response = await open(url, signal, network);
    try {
      const { statusCode = 0, headers } = response;
      if (statusCode >= 300 && statusCode < 400 && headers.location) {
        if (redirectsLeft === 0) throw refused(url, `redirects more than ${maxRedirects} times.`);
        return follow(new URL(headers.location, url), redirectsLeft - 1);
      }
      if (statusCode !== 200) throw refused(url, `could not be fetched: its server answered ${statusCode}.`);
      return { bytes: await read(url, response), mediaType: headers["content-type"]?.split(";")[0]?.trim() };
    } finally {
      response.destroy();
    }
  }

  async function read(url: URL, response: IncomingMessage): Promise<Buffer> {
    const tooLarge = () => refused(url, `is past the ${maxFetchBytes} bytes that a request may fetch.`);
    if (Number(response.headers["content-length"]) > bytesLeft) throw tooLarge();
    if ((response.headers["content-encoding"] ?? "identity") !== "identity") throw refused(url, "came compressed.");
    const chunks: Buffer[] = [];
    for await (const chunk of response) {
      bytesLeft -= chunk.length;
      if (bytesLeft < 0) throw tooLarge();
      chunks.push(chunk);
    }
    return Buffer.concat(chunks);
  }

  return (url) =>
    follow(url, maxRedirects).catch((thrown) => {
      if (callerSignal?.aborted) throw new TroupeError("cancelled", "The request was cancelled.");
      if (deadline.aborted) throw refused(url, `did not arrive within ${fetchTimeoutMs} ms.`);
      throw thrown instanceof TroupeError ? thrown : refused(url, "could not be fetched: the connection failed.");
    });
}

/** Resolves the host, checks its addresses and connects to exactly those, since a second lookup could differ. */
async function open(url: URL, signal: AbortSignal, network: Network): Promise<IncomingMessage> {
  const host = hostOf(assertPublicUrl(url, network));
  const found = isIP(host) ? [host] : await abortable(network.resolve(host), signal).catch((): string[] => []);
  const [first] = found;
  if (first === undefined || !found.every(network.isPublic)) throw notPublic(url);

  const addresses = found.map((address) => ({ address, family: isIP(address) }));
  const checked: LookupFunction = (_, { all }, answer) =>
    process.nextTick(() => (all ? answer(null, addresses) : answer(null, first, isIP(first))));
  const get = url.protocol === "https:" ? getHttps : getHttp;
  const headers = { "accept-encoding": "identity", "user-agent": "troupe" };
  return new Promise((resolve, reject) => {
    get(url, { agent: false, lookup: checked, signal, headers }, resolve).on("error", reject);
  });
}
