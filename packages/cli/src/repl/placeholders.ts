import { counted } from "../output/figures.ts";

const newlineMark = "↵";
const maxShownLength = 600;

/** Fits any text on the editor's single line by putting placeholders in place of newlines and of long text. */
export class Placeholders {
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

  /** Like `fold`, but keeps the start of a long history entry visible, so that the user can recognise the entry. */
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
