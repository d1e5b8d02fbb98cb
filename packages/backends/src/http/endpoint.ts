import { TroupeError } from "@troupe/core";
import { envFileAdvice } from "../providers/env-file.ts";
import { type Gate, openGate } from "../providers/gate.ts";
import { type Preset, presets } from "../providers/presets.ts";
import type { Provider } from "../providers/providers.ts";
import { headerName, headerValue } from "./header-grammar.ts";
import { Redactor } from "./redactor.ts";

/** What a member may set in place of its provider's. */
interface OwnConnection {
  baseUrl?: string;
  apiKey?: string;
  headers?: Record<string, string>;
}

/** Where calls go and with which key. The two are joined here and nowhere else. */
export class Endpoint {
  /** For messages: the URL without its query, which may hold a key. */
  readonly label: string;
  readonly preset: Preset | undefined;
  readonly headers: Record<string, string>;
  readonly gate: Gate;
  readonly redactor: Redactor;
  /** Where the key comes from. */
  readonly keySource: string;
  /** Whether `/v1` is a guess of ours. */
  readonly guessedVersion: boolean;
  readonly isOpenAI: boolean;
  /** Why no call can be made. */
  readonly fault: TroupeError | undefined;
  readonly #base: URL;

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
    const key = (own.apiKey ?? inherited?.apiKey ?? "").trim();
    const given = Object.entries({ ...inherited?.headers, ...own.headers });
    this.headers = {
      "content-type": "application/json",
      "user-agent": "troupe",
      ...(anthropic && { "anthropic-version": "2023-06-01" }),
      ...(key && (anthropic ? { "x-api-key": key } : { authorization: `Bearer ${key}` })),
      ...Object.fromEntries(given.map(([name, value]) => [name.toLowerCase(), value.trim()])),
    };
    this.gate = address === provider.baseUrl ? provider.gate : openGate;

    const credentials = [...Object.entries(this.headers), ...base.searchParams]
      .filter(([name]) => /auth|key|token|secret|cookie|sig|passw/i.test(name))
      .map(([, value]) => value.replace(/^(bearer|basic) +/i, ""));
    this.redactor = new Redactor([key, ...credentials]);
    this.keySource = keySourceOf(provider, own);

    const keyed = inherited ? this.preset : hosted;
    const lacksKey = credentials.length === 0 && !!keyed?.keyVariables.length;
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

  #malformed(): TroupeError | undefined {
    if (this.#base.username || this.#base.password) {
      return new TroupeError("invalid_config", "baseUrl holds a user or password. Give those in apiKey or headers.");
    }
    const bad = Object.entries(this.headers).find(
      ([name, value]) => !headerName.test(name) || !headerValue.test(value),
    );
    if (!bad) return undefined;
    const cause = `The header ${JSON.stringify(bad[0])} has a line break or another character that HTTP does not allow.`;
    return new TroupeError("invalid_config", `${cause} Check headers and ${this.keySource}.`);
  }
}

function keySourceOf({ name, keyVariable }: Provider, own: OwnConnection): string {
  if (own.baseUrl !== undefined) return "the member's apiKey (its own baseUrl gets no key from the environment)";
  if (own.apiKey !== undefined) return "the member's apiKey";
  return keyVariable ?? `providers.${name}.apiKey`;
}
