/** What other libraries call a thing, in lower case and without `_`, and the key that holds it here. */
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

/** The way out for a key that is a habit from elsewhere, if its counterpart is among the `known` ones. */
export function counterpartOf(given: string, known: readonly string[]): string | undefined {
  const name = given.toLowerCase().replaceAll("_", "");
  const [, key, within] = foreignKeys.find(([names, key]) => known.includes(key) && names.test(name)) ?? [];
  return key && `Did you mean ${within ? `${key}: { ${within} }` : `"${key}"`}?`;
}
