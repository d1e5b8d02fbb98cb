import { signal } from "@preact/signals";

export type Route =
  | { view: "overview" | "approvals" | "unknown" }
  | { view: "ensemble"; name: string }
  | { view: "requests"; name?: string; after?: string }
  | { view: "request"; name: string; token: string };

/** Builds a link. Routes live in the URL's fragment, because the path says where the server is mounted. */
const at = (...segments: string[]) => `#/${segments.map(encodeURIComponent).join("/")}`;

export const links = {
  overview: at(),
  approvals: at("approvals"),
  ensemble: (name: string) => at("ensembles", name),
  requests: (name?: string) => (name === undefined ? at("requests") : at("requests", name)),
  olderRequests: (name: string, after: string) => at("requests", name, "after", after),
  request: (name: string, token: string) => at("requests", name, token),
};

function parse(fragment: string): Route {
  try {
    const [section, name, token, after] = fragment.split("/").slice(1).map(decodeURIComponent);
    if (!section) return { view: "overview" };
    if (section === "approvals") return { view: "approvals" };
    if (section === "ensembles") return name ? { view: "ensemble", name } : { view: "overview" };
    if (section !== "requests") return { view: "unknown" };
    if (name && token && !after) return { view: "request", name, token };
    return { view: "requests", name: name || undefined, after };
  } catch {
    return { view: "unknown" };
  }
}

export const route = signal(parse(location.hash));

addEventListener("hashchange", () => {
  route.value = parse(location.hash);
});
