import { Hono } from "hono";
import { getPath } from "hono/utils/url";
import type { Call } from "../call.ts";
import { refusal } from "../failure.ts";
import type { Protocol, Routes } from "../protocol.ts";

export interface Destination {
  protocol: Protocol | undefined;
  /** The route's pattern, for logs and metrics. Actual paths are unbounded in number and contain callers' data. */
  route: string | undefined;
  dispatch(call: Call): Promise<Response>;
}

const isUnder = (prefix: string, path: string) => path === prefix || (prefix !== "/" && path.startsWith(`${prefix}/`));

/** Finds a request's protocol and route. Runs before authentication, so that errors use that protocol's format. */
export function createRouter(protocols: readonly Protocol[], basePath: string): (request: Request) => Destination {
  const base = decodeURI(basePath);
  const pathOf = (request: Request) => {
    const path = getPath(request);
    return isUnder(base, path) ? path.slice(base.length) || "/" : path;
  };
  const mounts = protocols
    .flatMap((protocol) => {
      const app: Routes = new Hono({ getPath: pathOf });
      app.route("/", protocol.routes).onError((thrown) => Promise.reject(thrown));
      return protocol.paths.map((prefix) => ({ prefix, protocol, app }));
    })
    .sort((a, b) => b.prefix.length - a.prefix.length);

  return (request) => {
    const path = pathOf(request);
    const { protocol, app } = mounts.find(({ prefix }) => isUnder(prefix, path)) ?? {};
    const routeFor = (method: string) => app?.router.match(method, path)[0].at(-1)?.[0][1].path;
    const route = routeFor(request.method === "HEAD" ? "GET" : request.method);

    async function dispatch(call: Call): Promise<Response> {
      if (app && route !== undefined) return app.fetch(request, { call });
      const allow = ["GET", "POST", "DELETE"].filter(routeFor).join(", ");
      if (allow) throw refusal(405, "invalid_input", `This route takes ${allow}.`, { headers: { allow } });
      const advice = "The native routes are in /openapi.json. A server that is mounted under a path may need basePath.";
      throw refusal(404, "not_found", `There is no route ${request.method} ${path.slice(0, 200)}. ${advice}`);
    }
    return { protocol, route, dispatch };
  };
}
