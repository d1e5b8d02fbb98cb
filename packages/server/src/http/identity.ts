import { createHash, timingSafeEqual } from "node:crypto";
import type { IncomingMessage } from "node:http";
import { nameSchema } from "@troupe/core";
import { refusal } from "../failure.ts";
import type { Settings } from "../options.ts";

const unauthorized = (message: string) => refusal(401, "auth", message, { headers: { "www-authenticate": "Bearer" } });

/** Tokens are compared by their fixed-length digests, so that timing does not reveal even the token's length. */
const digestOf = (text: string) => createHash("sha256").update(text).digest();

/** Authenticates a call against `token` and `authorize`. Returns the tenant, or undefined for the owner. */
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
  // Require `owner: true` and no `tenant` key, so that a failed lookup (`tenant: undefined`) is never the owner.
  const { tenant, owner } = Object(caller);
  if (owner === true && !("tenant" in caller)) return undefined;
  const { data } = nameSchema.safeParse(tenant);
  if (data !== undefined) return data;
  throw refusal(500, "invalid_config", "The authorize hook must return {tenant: NAME}, {owner: true} or nothing.");
}
