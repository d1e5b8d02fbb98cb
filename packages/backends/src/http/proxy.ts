import { TroupeError } from "@troupe/core";
import type { Environment } from "../providers/schema.ts";

/** The proxy variables. A field is empty if its variable is not set. */
export interface ProxySettings {
  httpProxy: string;
  httpsProxy: string;
  noProxy: string;
}

export function proxySettingsIn(env: Environment): ProxySettings {
  const read = (name: string) => env[name.toLowerCase()] || env[name] || "";
  const proxyIn = (name: string) => {
    const given = read(name);
    const url = !given || given.includes("://") ? given : `http://${given}`;
    if (!url || URL.canParse(url)) return url;
    throw new TroupeError("invalid_config", `${name} is not a URL. Write it as http://host:port, or unset it.`);
  };
  return { httpProxy: proxyIn("HTTP_PROXY"), httpsProxy: proxyIn("HTTPS_PROXY"), noProxy: read("NO_PROXY") };
}

/** The proxy for a URL, by the rules of undici's `EnvHttpProxyAgent`. Used on Bun, where undici cannot run. */
export function proxyFor(url: URL, { httpProxy, httpsProxy, noProxy }: ProxySettings): string | undefined {
  const secure = url.protocol === "https:";
  const proxy = (secure && httpsProxy) || httpProxy;
  if (!proxy || noProxy === "*") return undefined;
  const hostAndPort = `${url.hostname}:${url.port || (secure ? 443 : 80)}`;
  const exemptions = noProxy.toLowerCase().match(/[^,\s]+/g) ?? [];
  const exempt = exemptions.some((entry) => {
    const domain = `.${entry.replace(/^\*?\./, "")}`;
    return `.${url.hostname}`.endsWith(domain) || `.${hostAndPort}`.endsWith(domain);
  });
  return exempt ? undefined : proxy;
}
