export type Limit = <T>(work: () => Promise<T>, priority?: number) => Promise<T>;

/** Work that waits for its turn: the highest priority first, and otherwise in the order of arrival. */
export class PriorityQueue {
  private readonly items: { start: () => void; priority: number }[] = [];

  add(start: () => void, priority: number): void {
    this.items.splice(this.items.findLastIndex((item) => item.priority >= priority) + 1, 0, { start, priority });
  }

  /** False if nothing waits. */
  startNext(): boolean {
    const next = this.items.shift();
    next?.start();
    return next !== undefined;
  }
}

/** Runs at most `most` pieces of work at once. */
export function limitTo(most: number): Limit {
  const waiting = new PriorityQueue();
  let running = 0;
  return async (work, priority = 0) => {
    if (running >= most) await new Promise<void>((resolve) => waiting.add(resolve, priority));
    else running++;
    try {
      return await work();
    } finally {
      if (!waiting.startNext()) running--;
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
