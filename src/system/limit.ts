export type Limit = <T>(work: () => Promise<T>) => Promise<T>;

/** Runs at most `most` pieces of work at once, in the order that they were asked for. */
export function limitTo(most: number): Limit {
  const waiting: (() => void)[] = [];
  let running = 0;
  return async (work) => {
    if (running >= most) await new Promise<void>((resolve) => waiting.push(resolve));
    else running++;
    try {
      return await work();
    } finally {
      const next = waiting.shift();
      if (next) next();
      else running--;
    }
  };
}

/** Maps with up to `most` calls under way, yielding in order. It reads no further ahead, so memory stays flat. */
export async function* mapAhead<T, R>(
  items: AsyncIterable<T> | Iterable<T>,
  most: number,
  map: (item: T) => Promise<R>,
): AsyncGenerator<R> {
  const pending: Promise<R>[] = [];
  try {
    for await (const item of items) {
      const result = map(item);
      // Its failure is thrown when its turn comes.
      result.catch(() => {});
      if (pending.push(result) >= most) yield await pending.shift()!;
    }
    while (pending.length > 0) yield await pending.shift()!;
  } finally {
    await Promise.allSettled(pending);
  }
}

export async function mapLimited<T, R>(items: Iterable<T>, most: number, map: (item: T) => Promise<R>): Promise<R[]> {
  const results: R[] = [];
  for await (const result of mapAhead(items, most, map)) results.push(result);
  return results;
}
