const secretKey = /^(headers|env|authorization)$|(api.?key|token|secret|password)$/i;

/** Whether backend options, at any depth, have a key that is named like a secret. */
export function holdsSecret(options: unknown): boolean {
  if (typeof options !== "object" || options === null) return false;
  return Object.entries(options).some(([key, value]) => secretKey.test(key) || holdsSecret(value));
}

export function withoutSecrets(options: object | undefined): Record<string, unknown> | undefined {
  return (
    options && Object.fromEntries(Object.entries(options).filter(([key, value]) => !holdsSecret({ [key]: value })))
  );
}
