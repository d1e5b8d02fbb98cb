import type { AgentStatus, Status } from "troupe/client";

type Shape =
  | { kind: "end" }
  /** A step of the strategy's own, or a member that does not exist yet. */
  | { kind: "step"; label: string }
  | { kind: "agent"; agent: AgentStatus; label: string }
  | { kind: "crowd"; agents: AgentStatus[]; perRow: number }
  | { kind: "nested"; agent: AgentStatus; status: Status; label: string; layout: Layout };

type Sized = Shape & { width: number; height: number };
export type Box = Sized & { x: number; y: number };

export interface Layout {
  width: number;
  height: number;
  boxes: Box[];
  /** SVG paths. */
  wires: string[];
  /** The wires between members that answer each other. */
  exchanges: string[];
}

export const dotPitch = 13;
export const maxDots = 400;
export const frame = { side: 10, top: 26, bottom: 10 };
const gap = { x: 28, y: 9, exchange: 24 };
const maxInColumn = 6;
const maxDepth = 4;

const shortened = (name: string, length = 18) =>
  [...name].length > length ? `${[...name].slice(0, length - 1).join("")}…` : name;
/** Labels are set in a monospace font, in which East Asian letters and emoji take two cells. */
const widthOf = (label: string) => [...label].reduce((sum, letter) => sum + (letter > "\u2e7f" ? 14 : 7.3), 0);

const end: Sized = { kind: "end", width: 8, height: 8 };
const step = (label: string): Sized => ({ kind: "step", label, width: widthOf(label) + 20, height: 24 });

/** Columns from left to right, each wired to the next. `statusOf` finds the ensembles that are nested in this one. */
export function layOut(status: Status, statusOf: (name: string) => Status | undefined, depth = 0): Layout {
  function member(agent: AgentStatus): Sized {
    const nested = agent.ensemble === undefined || depth >= maxDepth ? undefined : statusOf(agent.ensemble);
    const name = shortened(agent.name);
    if (!nested) return { kind: "agent", agent, label: name, width: widthOf(name) + 38, height: 28 };
    const layout = layOut(nested, statusOf, depth + 1);
    const label = `${name} · ${shortened(nested.strategy)}`;
    const width = Math.max(layout.width, widthOf(label)) + 2 * frame.side;
    return {
      kind: "nested",
      agent,
      status: nested,
      label,
      layout,
      width,
      height: layout.height + frame.top + frame.bottom,
    };
  }

  function group(agents: AgentStatus[]): Sized[] {
    if (agents.length <= maxInColumn) return agents.map(member);
    const dots = Math.min(agents.length, maxDots);
    const perRow = Math.max(10, Math.ceil(Math.sqrt(dots * 3)));
    const height = Math.ceil(dots / perRow) * dotPitch + frame.top + frame.bottom;
    return [{ kind: "crowd", agents, perRow, width: perRow * dotPitch + 2 * frame.side, height }];
  }

  // A supervisor has a `worker-1` for each request that is open.
  const agents = [...new Map(status.agents.map((agent) => [agent.name, agent])).values()];
  const inRole = (role: string) => group(agents.filter((agent) => agent.role === role));

  function columns(): Sized[][] {
    switch (status.strategy) {
      case "pipeline":
        return agents.map((agent) => [member(agent)]);
      case "debate":
        return [inRole("agents"), inRole("judge")];
      case "consensus":
        return [group(agents), [step("vote")]];
      case "switchboard":
        return [inRole("router"), inRole("agents")];
      case "supervisor":
        return [
          inRole("coordinator"),
          agents.length > 1 ? inRole("worker") : [step("worker"), step("worker")],
          [step("sum up")],
        ];
      default:
        return [group(agents)];
    }
  }

  return place([[end], ...columns().filter((column) => column.length > 0), [end]], status.strategy === "debate");
}

function place(columns: Sized[][], converses: boolean): Layout {
  const gapY = converses ? gap.exchange : gap.y;
  const heightOf = (column: Sized[]) => column.reduce((sum, { height }) => sum + height + gapY, -gapY);
  const height = Math.max(...columns.map(heightOf));
  let x = 0;
  const placed = columns.map((column) => {
    const width = Math.max(...column.map((shape) => shape.width));
    let y = (height - heightOf(column)) / 2;
    const boxes = column.map((shape): Box => {
      const box = { ...shape, x, y, width };
      y += shape.height + gapY;
      return box;
    });
    x += width + gap.x;
    return boxes;
  });
  const wires = placed.flatMap((column, index) =>
    column.flatMap((from) => (placed[index + 1] ?? []).map((to) => wire(from, to))),
  );
  const exchanges = converses ? (placed[1] ?? []).slice(0, -1).map(exchangeBelow) : [];
  return { width: x - gap.x, height, boxes: placed.flat(), wires, exchanges };
}

function wire(from: Box, to: Box): string {
  const [startX, startY, endY] = [from.x + from.width, from.y + from.height / 2, to.y + to.height / 2];
  const middle = (startX + to.x) / 2;
  const head = to.kind === "end" ? "" : "m-4 -3l4 3l-4 3";
  return `M${startX} ${startY}C${middle} ${startY} ${middle - 4} ${endY} ${to.x - 4} ${endY}h4${head}`;
}

function exchangeBelow({ x, y, width, height }: Box): string {
  const [middle, top, length] = [x + width / 2, y + height + 5, gap.exchange - 10];
  return `M${middle - 6} ${top}v${length}m-3 -4l3 4l3 -4M${middle + 6} ${top + length}v${-length}m-3 4l3 -4l3 4`;
}
