import { counted } from "../output/figures.ts";

const newlineMark = "↵";
const maxShownLength = 600;

/** Fits any text on the editor's one line: newlines become a mark, and what is long becomes a label. */
export class Folds {
  readonly #texts = new Map<string, string>();

  fold(text: string): string {
    const isShowable = text.length <= maxShownLength && !/[^\P{Cc}\n\t]|↵/u.test(text);
    if (isShowable) return text.replaceAll("\n", newlineMark);
    const lines = text.trimEnd().split("\n").length;
    const size = lines > 1 ? counted(lines, "line") : counted(text.length, "character");
    const label = `[text ${this.#texts.size + 1}: ${size}]`;
    this.#texts.set(label, text);
    return label;
  }

  /** An entry from the history, whose start stays readable however long it is. */
  foldEntry(entry: string): string {
    const head = entry.length > maxShownLength ? (/^[^\p{Cc}↵]{0,60}/u.exec(entry)?.[0] ?? "") : "";
    return head + this.fold(entry.slice(head.length));
  }

  unfold(line: string): string {
    return line.replace(/↵|\[text \d+: \d+ \w+\]/g, (mark) =>
      mark === newlineMark ? "\n" : (this.#texts.get(mark) ?? mark),
    );
  }
}
