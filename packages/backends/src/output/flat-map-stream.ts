/** Maps a stream. A plain generator cannot be closed while it waits, and closing the stream is what cancels its request. */
export function flatMapStream<From, To>(
  stream: AsyncIterable<From>,
  map: (event: From) => Iterable<To>,
): AsyncIterableIterator<To> {
  const source = stream[Symbol.asyncIterator]();
  const mapped = (async function* () {
    for await (const event of { [Symbol.asyncIterator]: () => source }) yield* map(event);
  })();
  return {
    next: () => mapped.next(),
    async return() {
      await source.return?.();
      return mapped.return();
    },
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}
