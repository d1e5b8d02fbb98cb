import type { Status } from "troupe/client";

const hues = [185, 295, 45, 245, 345, 130, 85];

/** A member has one colour wherever it appears: by its place in the ensemble, or failing that by its name. */
export function colourOf(member: string, status: Status | undefined): { "--hue": number } {
  const place = status?.agents.findIndex(({ name }) => name === member) ?? -1;
  const index = place >= 0 ? place : Number(/\d{1,6}$/.exec(member)?.[0] ?? member.length);
  return { "--hue": hues[index % hues.length] ?? 0 };
}
