import { TroupeError } from "@troupe/core/error";

/** Makes a `TroupeError` again of the `error` of an outcome or an event. A turn's `error` is a code, and stays one. */
export function revived<Value>(value: Value): Value {
  const { error } = Object(value);
  return typeof error === "object" && error !== null ? { ...value, error: TroupeError.fromJSON(error) } : value;
}
