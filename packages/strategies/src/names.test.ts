import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import ts from "typescript";
import { expect, test } from "vitest";
import * as strategies from "./index.ts";

const names = new Set([...Object.keys(strategies), "judge", "router", "coordinator"]);
const isName = (node) => (ts.isStringLiteralLike(node) ? names.has(node.text) : Object.hasOwn(strategies, node.text));

/** The expressions in `code` that single out a built-in strategy, or one of their special members, by name. */
function nameTestsIn(code, file = "example.ts") {
  const found = [];
  const visit = (node) => {
    const isEquality = ts.isBinaryExpression(node) && /^[!=]==?$/.test(node.operatorToken.getText());
    const isLookup = ts.isCallExpression(node) && /\.(includes|has|startsWith)$/.test(node.expression.getText());
    const compared = [
      ...(isEquality ? [node.left, node.right] : []),
      ...(ts.isCaseClause(node) ? [node.expression] : []),
      ...(isLookup ? [...node.arguments, ...(node.expression.expression.elements ?? [])] : []),
    ];
    if (compared.some(isName)) found.push(`${file}: ${node.getText()}`);
    node.forEachChild(visit);
  };
  visit(ts.createSourceFile(file, code, ts.ScriptTarget.Latest, true));
  return found;
}

test.each([
  'status.strategy === "pool"',
  'role !== "router"',
  "strategy === solo",
  'switch (kind) { case "debate": }',
  '["solo", "pool"].includes(kind)',
])("%s is found", (code) => {
  expect(nameTestsIn(code)).toHaveLength(1);
});

test("no source outside this package tests a strategy's name", () => {
  const packages = join(import.meta.dirname, "../..");
  const files = readdirSync(packages)
    .filter((name) => name !== "strategies" && readdirSync(join(packages, name)).includes("src"))
    .flatMap((name) =>
      readdirSync(join(packages, name, "src"), { recursive: true }).map((file) => join(name, "src", file)),
    )
    .filter((file) => /\.tsx?$/.test(file) && !file.includes(".test"));
  expect(files.length).toBeGreaterThan(100);
  expect(files.flatMap((file) => nameTestsIn(readFileSync(join(packages, file), "utf8"), file))).toEqual([]);
});
