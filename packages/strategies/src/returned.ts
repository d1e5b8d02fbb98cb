/** What a user's function returned, if it is of the right kind. A promise is the usual wrong one. */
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
