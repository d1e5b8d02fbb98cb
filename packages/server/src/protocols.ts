import type { Protocol } from "./protocol.ts";

/** Other products' protocols, served beside the native one. */
export function compatibleProtocols(): Protocol[] {
  return [];
}
