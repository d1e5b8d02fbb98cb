import { createJiti } from "jiti";

/** The fields of Babel's syntax nodes that this file reads. */
interface Syntax {
  type: string;
  start: number;
  name?: string;
  key?: { name?: string; value?: unknown };
  computed?: boolean;
  value?: Syntax;
  expression?: Syntax;
  declaration?: Syntax;
  init?: Syntax;
  arguments?: Syntax[];
  properties?: Syntax[];
  elements?: (Syntax | null)[];
}

interface Program {
  node: { body: Syntax[] };
  scope: { getBinding(name: string): { path: { node: Syntax } } | undefined };
}

/**
 * Finds the offset of each key in a file's default export, by the key's path as JSON. Computed keys are missing. This
 * compiles the file again, so call it only when there is a problem to report.
 */
export function keyOffsets(source: string, filename: string): Map<string, number> {
  const offsets = new Map<string, number>();

  function pre({ path: { node: program, scope } }: { path: Program }): void {
    const followed = new Set<Syntax>();
    const visit = (node: Syntax | null | undefined, path: string[]): void => {
      if (!node || followed.has(node)) return;
      followed.add(node);
      const enter = (key: unknown, at: Syntax, value: Syntax | undefined) => {
        offsets.set(JSON.stringify([...path, String(key)]), at.start);
        visit(value, [...path, String(key)]);
      };
      for (const property of node.properties ?? []) {
        if (property.key && !property.computed)
          enter(property.key.name ?? property.key.value, property, property.value);
      }
      for (const [index, element] of node.elements?.entries() ?? []) {
        if (!element || element.type === "SpreadElement") break;
        enter(index, element, element);
      }
      // Follow `defineConfig(…)`, `… satisfies Config` and references to constants.
      const constant = node.type === "Identifier" ? scope.getBinding(node.name ?? "")?.path.node.init : undefined;
      visit(node.arguments?.[0] ?? node.expression ?? constant, path);
    };
    visit(program.body.find(({ type }) => type === "ExportDefaultDeclaration")?.declaration, []);
  }

  const jiti = createJiti(filename, { fsCache: false });
  jiti.transform({ source, filename, ts: /\.[cm]?ts$/.test(filename), async: true, babel: { plugins: [{ pre }] } });
  return offsets;
}
