import { createHash, randomUUID } from "node:crypto";
import { abortable, messageOf, TroupeError } from "@troupe/core";
import { envFileAdvice } from "../providers/env-file.ts";
import type { Limiter } from "../providers/limiter.ts";
import { type Preset, presets } from "../providers/presets.ts";
import type { Provider } from "../providers/providers.ts";
import type { KeyFunction } from "../providers/schema.ts";
import { headerName, headerValue } from "./header-grammar.ts";
import { Redactor } from "./redactor.ts";

/** What a member may set in place of its provider's. */
interface OwnConnection {
  baseUrl?: string;
  apiKey?: string | KeyFunction;
  headers?: Record<string, string>;
}

export interface Authorization {
  headers: Record<string, string>;
  /** Call when the response has been read. Until then, a key from a function is sure to be redacted. */
  release(): void;
}

/** Where calls go and with which key. The two are joined here and nowhere else. */
export class Endpoint {
  /** For messages: the URL without its query, which may hold a key. */
  readonly label: string;
  readonly preset: Preset | undefined;
  /** The same for members that call the same URL with the same key, and so share the provider's outages and limits. */
  readonly id: string;
  /** The provider's name, or the label if the member has a URL of its own. */
  readonly providerName: string;
  readonly limiter: Limiter | undefined;
  readonly redactor: Redactor;
  /** Where the key comes from. */
  readonly keySource: string;
  /** Whether `/v1` is a guess of ours. */
  readonly guessedVersion: boolean;
  readonly isOpenAI: boolean;
  /** Why no call can be made. */
  readonly fault: TroupeError | undefined;
  readonly #base: URL;
  readonly #headers: Record<string, string>;
  readonly #keyFunction: KeyFunction | undefined;
  readonly #isAnthropic: boolean;

  constructor(provider: Provider, own: OwnConnection = {}) {
    const address = own.baseUrl ?? provider.baseUrl;
    if (!/^https?:\/\//i.test(address) || !URL.canParse(address)) {
      const source = provider.preset?.baseUrlVariable ?? "baseUrl";
      throw new TroupeError("invalid_config", `${source} is not an http or https URL.`);
    }
    const base = new URL(address);
    const path = base.pathname.replace(/\/+$/, "").replace(/\/(chat\/completions|responses|messages)$/, "");
    const anthropic = provider.backend === "anthropic";
    this.guessedVersion = !anthropic && base.pathname === "/";
    base.pathname = (anthropic ? !path.endsWith("/v1") : this.guessedVersion) ? `${path}/v1` : path;
    this.#base = base;
    this.label = base.origin + base.pathname.replace(/\/$/, "");
    this.isOpenAI = /(^|\.)openai\.com$/.test(base.hostname);
    const hosted = [...presets.values()].find(
      (preset) => preset.backend === provider.backend && new URL(preset.baseUrl).host === base.host,
    );
    this.preset = hosted ?? provider.preset;

    // A member's own URL gets nothing of the provider's.
    const inherited = own.baseUrl === undefined ? provider : undefined;
    const apiKey = own.apiKey ?? inherited?.apiKey ?? "";
    const key = typeof apiKey === "string" ? apiKey.trim() : "";
    this.#keyFunction = typeof apiKey === "string" ? undefined : apiKey;
    this.#isAnthropic = anthropic;
    const given = Object.entries({ ...inherited?.headers, ...own.headers });
    this.#headers = {
      "content-type": "application/json",
      "user-agent": "troupe",
      ...(anthropic && { "anthropic-version": "2023-06-01" }),
      ...(key && this.#keyHeader(key)),
      ...Object.fromEntries(given.map(([name, value]) => [name.toLowerCase(), value.trim()])),
    };
    this.limiter = address === provider.baseUrl ? provider.limiter : undefined;
    this.providerName = address === provider.baseUrl ? provider.name : this.label;

    const credentials = [...Object.entries(this.#headers), ...base.searchParams]
      .filter(([name]) => /auth|key|token|secret|cookie|sig|passw/i.test(name))
      .map(([, value]) => value.replace(/^(bearer|basic) +/i, ""));
    this.redactor = new Redactor([key, ...credentials]);
    this.id = createHash("sha256")
      .update(JSON.stringify([this.label, credentials, this.#keyFunction && idOf(this.#keyFunction)]))
      .digest("base64url");
    this.keySource = keySourceOf(provider, own);

    const keyed = inherited ? this.preset : hosted;
    const lacksKey = credentials.length === 0 && !this.#keyFunction && !!keyed?.keyVariables.length;
    this.fault = lacksKey
      ? new TroupeError(
          "auth",
          `There is no API key for ${this.label}. Set ${this.keySource}.${this.keySource === provider.keyVariable ? envFileAdvice() : ""}`,
        )
      : this.#malformed();
  }

  url(path: string, withoutGuess = false): URL {
    const url = new URL(this.#base);
    url.pathname = withoutGuess ? path : url.pathname.replace(/\/$/, "") + path;
    return url;
  }

  /** The headers for one HTTP call. Throws `auth` if the key is a function that does not give one. */
  async authorize(signal: AbortSignal): Promise<Authorization> {
    const keyFunction = this.#keyFunction;
    if (!keyFunction) return { headers: this.#headers, release: () => {} };
    const refusal = (what: string) => new TroupeError("auth", `The function in ${this.keySource} ${what}`);
    const given: unknown = await abortable(Promise.resolve().then(keyFunction), signal).catch((thrown) => {
      signal.throwIfAborted();
      throw refusal(`threw: ${this.redactor.message(messageOf(thrown))}`);
    });
    const key = typeof given === "string" ? given.trim() : "";
    if (!key) throw refusal("did not return a key. It has to return a string that is not empty.");
    if (!headerValue.test(key)) throw refusal("returned a key with a character that HTTP does not allow.");
    return { headers: { ...this.#keyHeader(key), ...this.#headers }, release: this.redactor.add(key) };
  }

  #keyHeader(key: string): Record<string, string> {
    return this.#isAnthropic ? { "x-api-key": key } : { authorization: `Bearer ${key}` };
  }

  #malformed(): TroupeError | undefined {
    if (this.#base.username || this.#base.password) {
      return new TroupeError("invalid_config", "baseUrl holds a user or password. Give those in apiKey or headers.");
    }
    const bad = Object.entries(this.#headers).find(
      ([name, value]) => !headerName.test(name) || !headerValue.test(value),
    );
    if (!bad) return undefined;
    const cause = `The header ${JSON.stringify(bad[0])} has a line break or another character that HTTP does not allow.`;
    return new TroupeError("invalid_config", `${cause} Check headers and ${this.keySource}.`);
  }
}

const keyFunctionIds = new WeakMap<KeyFunction, string>();

/** The keys that a function gives change, so the function itself stands for the account. */
function idOf(keyFunction: KeyFunction): string {
  const id = keyFunctionIds.get(keyFunction) ?? randomUUID();
  keyFunctionIds.set(keyFunction, id);
  return id;
}

function keySourceOf({ name, keyVariable }: Provider, own: OwnConnection): string {
  if (own.baseUrl !== undefined) return "the member's apiKey (its own baseUrl gets no key from the environment)";
  if (own.apiKey !== undefined) return "the member's apiKey";
  return keyVariable ?? `providers.${name}.apiKey`;
}
