import { TroupeError } from "@troupe/core/error";

/** Turns the JSON `error` of an outcome or event back into a `TroupeError`. A turn's `error` code is left alone. */
export function revived<Value>(value: Value): Value {
  const { error } = Object(value);
  return typeof error === "object" && error !== null ? { ...value, error: TroupeError.fromJSON(error) } : value;
}
