import { abortable, functionOption } from "@troupe/core";
import type { Dispatcher } from "undici";
import { Body } from "./body.ts";
import { type Decompression, decompress } from "./content-encoding.ts";

export type Fetch = (
  url: string,
  init: { method: string; headers: Record<string, string>; body?: string; signal: AbortSignal; redirect: "manual" },
) => Promise<Response>;

export const fetchSchema = functionOption<Fetch>();

export interface HttpRequest {
  url: URL;
  headers: Record<string, string>;
  /** Without a body, the request is a GET. */
  body?: string;
  signal: AbortSignal;
  fetch?: Fetch;
}

export interface HttpResponse {
  status: number;
  header(name: string): string | undefined;
  body: Body;
}

const methodOf = ({ body }: HttpRequest) => (body === undefined ? "GET" : "POST");

export function sendByUndici(dispatcher: Dispatcher, request: HttpRequest): Promise<HttpResponse> {
  const { url, signal } = request;
  // Asks for no compression, which tends to delay deltas. Some servers compress anyway, so `decompress` is needed.
  const headers = { "accept-encoding": "identity", ...request.headers };
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    let call: Dispatcher.DispatchController | undefined;
    let decompression: Decompression | undefined;
    const body = new Body(() => abort(new Error("The rest of the response is not needed.")));
    const end = (error?: unknown) => {
      signal.removeEventListener("abort", onAbort);
      if (error !== undefined) reject(error);
      body.end(error);
    };
    const abort = (reason: Error) => {
      decompression?.close();
      end(reason);
      call?.abort(reason);
    };
    const onAbort = () => abort(signal.reason);
    const sink = { push: (chunk: Buffer) => body.push(chunk), end };
    signal.addEventListener("abort", onAbort);
    dispatcher.dispatch(
      { origin: url.origin, path: url.pathname + url.search, method: methodOf(request), headers, body: request.body },
      {
        onRequestStart(controller) {
          call = controller;
          if (signal.aborted) call.abort(signal.reason);
        },
        onResponseStart(controller, status, given) {
          if (status < 200) return;
          const header = (name: string) => given[name]?.toString();
          decompression = decompress(header("content-encoding"), sink, controller);
          resolve({ status, header, body });
        },
        onResponseData: (_, chunk) => (decompression ?? sink).push(chunk),
        onResponseEnd: () => (decompression ?? sink).end(),
        onResponseError: (_, error) => (decompression ?? sink).end(error),
      },
    );
  });
}

export async function sendByFetch(fetch: Fetch, request: HttpRequest): Promise<HttpResponse> {
  const { url, headers, signal } = request;
  const init = { method: methodOf(request), headers, body: request.body, signal, redirect: "manual" } as const;
  // A custom fetch may ignore the signal, so even a response that arrives after an abort is read and closed.
  const receiving = Promise.resolve(fetch(url.href, init)).then((response) => received(response, signal));
  return abortable(receiving, signal);
}

function received(response: Response, signal: AbortSignal): HttpResponse {
  const reader = response.body?.getReader();
  const hangUp = () => void reader?.cancel().catch(() => {});
  const body = new Body(hangUp);
  const pump = async () => {
    for (let read = await reader?.read(); read && !read.done; read = await reader?.read()) {
      body.push(Buffer.from(read.value));
    }
  };
  abortable(pump(), signal).then(
    () => body.end(),
    (error) => {
      body.end(error ?? "the response's stream failed");
      hangUp();
    },
  );
  return { status: response.status, header: (name) => response.headers.get(name) ?? undefined, body };
}
