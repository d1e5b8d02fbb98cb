import { TroupeError } from "@troupe/core";
import { HttpClient } from "../http/client.ts";
import { Endpoint } from "../http/endpoint.ts";
import { lostConnection, rejection } from "../http/failure.ts";
import { providerErrorIn } from "../http/provider-error.ts";
import { maxEventSize, readText } from "../http/read-body.ts";
import { objectIn, objectsIn, parseJson, textIn, type Wire } from "../http/wire.ts";
import { Providers } from "./providers.ts";
import type { ProviderSettings } from "./schema.ts";

const mostPages = 1000;
const timeoutMs = 60_000;

export interface ListedModel {
  id: string;
  /** The shutdown date as YYYY-MM-DD, if the provider has announced one. */
  shutdownDate?: string;
}

/** A provider's models, sorted by id. A string `match` is looked for anywhere in the id, in any case. */
export async function describeModels(
  providerName: string,
  match?: string | RegExp,
  { providers, env = process.env }: ProviderSettings = {},
): Promise<ListedModel[]> {
  const provider = new Providers({ providers, env }).named(providerName);
  const endpoint = new Endpoint(provider);
  if (endpoint.fault) throw endpoint.fault;
  const client = new HttpClient(env);
  const signal = AbortSignal.timeout(timeoutMs);
  const shutdownDates = new Map<string, string | undefined>();
  const cursors = new Set<string>();
  const url = endpoint.url("/models");
  try {
    for (;;) {
      const { data, has_more, last_id } = await pageAt(url, endpoint, client, signal);
      const listed = objectsIn(data);
      for (const model of listed) {
        // Gemini lists its models under a prefix that the price table and its own docs leave out.
        const id = textIn(model.id).replace(/^models\/(?=gem)/, "");
        const date = /^\d{4}-\d{2}-\d{2}/.exec(textIn(model.shutdown_date))?.[0];
        if (id) shutdownDates.set(endpoint.redactor.message(id), date);
      }
      if (!has_more) break;
      const cursor = textIn(last_id) || textIn(listed.at(-1)?.id);
      if (!cursor || cursors.has(cursor) || cursors.size >= mostPages) {
        throw new TroupeError("provider_error", `The list of models at ${endpoint.label} never reaches its last page.`);
      }
      cursors.add(cursor);
      url.searchParams.set(provider.backend === "anthropic" ? "after_id" : "after", cursor);
    }
  } finally {
    await client.close();
  }
  const wanted = (id: string) =>
    match instanceof RegExp ? id.search(match) >= 0 : id.toLowerCase().includes(match?.toLowerCase() ?? "");
  const ids = [...shutdownDates.keys()].filter(wanted).sort();
  return ids.map((id) => ({ id, shutdownDate: shutdownDates.get(id) }));
}

async function pageAt(url: URL, endpoint: Endpoint, client: HttpClient, signal: AbortSignal): Promise<Wire> {
  const { headers } = await endpoint.authorize(signal);
  const response = await client.send({ url, headers, signal }).catch((thrown) => {
    throw lostConnection(thrown, endpoint);
  });
  const text = await readText(response.body, maxEventSize);
  if (response.status >= 300) throw rejection(providerErrorIn(text, response.status), endpoint, response);
  const body = parseJson(text);
  const page = Array.isArray(body) ? { data: body } : objectIn(body);
  // Ollama's list is null until a model has been pulled.
  if (Array.isArray(page.data) || page.data === null) return page;
  throw new TroupeError("provider_error", `${endpoint.label}/models did not give a list of models. Check baseUrl.`);
}
