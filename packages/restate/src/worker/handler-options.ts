/** For a handler that only workers call. */
export const internal = { ingressPrivate: true };

/** The ingress gives every call an idempotency key of its own, and would keep a copy of all that is read. */
export const readOnly = { idempotencyRetention: 0 };
