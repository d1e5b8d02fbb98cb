export function checkSpec(_spec: unknown): never {
  throw new Error("unfinished");
}
