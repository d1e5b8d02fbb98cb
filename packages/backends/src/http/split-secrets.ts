const longestHead = 16;

/** Redacts keys that arrive in pieces. Nothing is held back, so the front of a key passes: less than half of it. */
export function redactingPieces(secrets: readonly string[]): (piece: string) => string {
  const unchanged = (piece: string) => piece;
  return secrets.reduce((before, secret) => {
    const head = secret.slice(0, Math.min(longestHead, secret.length / 2));
    /** The end of what has passed, and the part of a begun key that has yet to come. */
    let tail = "";
    let rest = "";
    const redact = (piece: string): string => {
      let matched = 0;
      while (matched < rest.length && piece[matched] === rest[matched]) matched++;
      rest = matched === piece.length ? rest.slice(matched) : "";
      const text = tail + piece.slice(matched);
      const passed = tail.length;
      const at = text.indexOf(head);
      tail = at < 0 ? text.slice(1 - head.length) : "";
      if (at < 0) return piece.slice(matched);
      rest = secret.slice(head.length);
      return `${text.slice(passed, at)}[redacted]${redact(text.slice(at + head.length))}`;
    };
    return (piece) => redact(before(piece));
  }, unchanged);
}
