/** Checks the result of a user's function, and throws if its type is wrong. The usual mistake is an async function. */
export function returned<Value>(
  name: string,
  value: unknown,
  expected: string,
  fits: (value: unknown) => value is Value,
): Value {
  if (fits(value)) return value;
  if (value instanceof Promise) value.catch(() => {});
  throw new TypeError(`${name} must return ${expected}${value instanceof Promise ? ", and cannot be async" : ""}`);
}
