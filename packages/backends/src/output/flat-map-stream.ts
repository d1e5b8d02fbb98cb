/** By hand, because a generator cannot be left while it waits, and leaving a stream is what cancels its request. */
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
