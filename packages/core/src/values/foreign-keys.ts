/** Option names of other libraries (in lower case, without `_`), each with the key that Troupe uses for it. */
const foreignKeys: [names: RegExp, key: string, within?: string][] = [
  [/^(parameters|(input|args)?schema|args)$/, "input"],
  [/^(execute|func|fn|handler|invoke)$/, "run"],
  [/^(requires?(approval|confirmation)|approval)$/, "needsApproval"],
  [/^((conversation|thread|session|chat|user)(id)?)$/, "conversation"],
  [/^((output|json)?schema|outputtype|response(format|schema))$/, "output"],
  [/^abortsignal$/, "signal"],
  [/^timeout$/, "timeoutMs"],
  [/^timeout(ms)?$/, "turnTimeoutMs"],
  [/^(history|chathistory)$/, "messages"],
  [/^(system(prompt|message)?|instructions)$/, "overrides", "instructions"],
  [/^max(output|completion)?tokens$/, "overrides", "maxOutputTokens"],
  [/^model$/, "overrides", "model"],
  [/^temperature$/, "overrides", "temperature"],
];

/** Suggests Troupe's key for an option name of another library, if that key is among the `known` keys. */
export function counterpartOf(given: string, known: readonly string[]): string | undefined {
  const name = given.toLowerCase().replaceAll("_", "");
  const [, key, within] = foreignKeys.find(([names, key]) => known.includes(key) && names.test(name)) ?? [];
  return key && `Did you mean ${within ? `${key}: { ${within} }` : `"${key}"`}?`;
}
