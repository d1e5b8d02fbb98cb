import { createHash, timingSafeEqual } from "node:crypto";
import type { IncomingMessage } from "node:http";
import { nameSchema } from "@troupe/core";
import { refusal } from "../failure.ts";
import type { Settings } from "../options.ts";

const unauthorized = (message: string) => refusal(401, "auth", message, { headers: { "www-authenticate": "Bearer" } });

/** Digests have one length, so that not even the token's length shows in the time taken. */
const digestOf = (text: string) => createHash("sha256").update(text).digest();

/** The caller's tenant, or `undefined` for the owner. With both a token and a hook, a caller must pass both. */
export async function identify(
  request: Request,
  incoming: IncomingMessage | undefined,
  { token, authorize }: Settings,
): Promise<string | undefined> {
  if (token !== undefined) {
    const given = /^bearer +(\S+)$/i.exec(request.headers.get("authorization") ?? "")?.[1];
    if (given === undefined)
      throw unauthorized('This server needs its bearer token. Send "Authorization: Bearer TOKEN".');
    if (!timingSafeEqual(digestOf(given), digestOf(token)))
      throw unauthorized("The bearer token is not this server's.");
  }
  if (!authorize) return undefined;

  const caller = await authorize(request, incoming);
  if (!caller) throw unauthorized("This server does not accept these credentials.");
  // A lookup that found no user must never make its caller the owner.
  const { tenant, owner } = Object(caller);
  if (owner === true && !("tenant" in caller)) return undefined;
  const { data } = nameSchema.safeParse(tenant);
  if (data !== undefined) return data;
  throw refusal(500, "invalid_config", "The authorize hook must return {tenant: NAME}, {owner: true} or nothing.");
}
