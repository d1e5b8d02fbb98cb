const frames = "⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏";

/** Calls `draw` with a new status line ten times a second. The returned function stops that and clears the line. */
export function startSpinner(describe: () => string, draw: (line: string | undefined) => void): () => void {
  const startedAt = Date.now();
  let frame = 0;
  const timer = setInterval(() => {
    const seconds = Math.floor((Date.now() - startedAt) / 1000);
    draw(`${frames[frame++ % frames.length]} ${describe()} · ${seconds} s`);
  }, 100).unref();
  return () => {
    clearInterval(timer);
    draw(undefined);
  };
}
