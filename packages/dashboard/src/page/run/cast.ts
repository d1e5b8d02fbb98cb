import type { Status } from "troupe/client";

/** None is red or amber, which mean failed and working. */
const hues = [185, 300, 245, 135, 340, 215, 270];

/** A member has one colour wherever it appears: by its place in the ensemble, or failing that by its name. */
export function colourOf(member: string, status: Status | undefined): { "--hue": number } {
  const place = status?.agents.findIndex(({ name }) => name === member) ?? -1;
  const index = place >= 0 ? place : Number(/\d{1,6}$/.exec(member)?.[0] ?? member.length);
  return { "--hue": hues[index % hues.length] ?? 0 };
}
