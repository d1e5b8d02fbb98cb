import type { Status } from "troupe/client";

/** The members' hues. Red and amber are left out, because the page uses them for "failed" and "working". */
const hues = [185, 300, 245, 135, 340, 215, 270];

/** The member that a turn's path begins with. A name may itself hold a slash, as a model's does. */
export function memberOf(path: string, status: Status | undefined): string {
  const names = status?.agents.map(({ name }) => name).filter((name) => `${path}/`.startsWith(`${name}/`)) ?? [];
  return names.sort((a, b) => b.length - a.length)[0] ?? path.split("/", 1)[0] ?? path;
}

/** A member's colour, the same in every view. It comes from the member's position in the ensemble, or else its name. */
export function colourOf(member: string, status: Status | undefined): { "--hue": number } {
  const place = status?.agents.findIndex(({ name }) => name === member) ?? -1;
  const index = place >= 0 ? place : Number(/\d{1,6}$/.exec(member)?.[0] ?? member.length);
  return { "--hue": hues[index % hues.length] ?? 0 };
}
