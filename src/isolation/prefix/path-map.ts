import { byName } from '../../system/paths.js';

/** Paths sort by this with each folder just before its contents. */
export const orderOf = (path: string): string => path.replaceAll('/', '\0');

interface Placed {
  readonly entry: { readonly path: string };
  readonly order: string;
}

/** Quick for a list that is a few sorted runs. Those of one path stay in their order. */
export const inOrder = <T extends Placed>(items: T[]): T[] => items.sort((a, b) => byName(a.order, b.order));

/** The index of the first that is not before `order`. */
function indexOf(sorted: readonly Placed[], order: string): number {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle]!.order < order) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Those at a path and under it. */
export function within<T extends Placed>(sorted: readonly T[], path: string): T[] {
  return sorted.slice(indexOf(sorted, orderOf(path)), indexOf(sorted, `${orderOf(path)}\x01`));
}

/** A map on a sorted list. Each build of a stack needs two, and real ones of a large prefix would take long to fill. */
export class PathMap<T extends Placed> implements ReadonlyMap<string, T> {
  constructor(readonly list: readonly T[]) {}

  get size(): number {
    return this.list.length;
  }

  get(path: string): T | undefined {
    const found = this.list[indexOf(this.list, orderOf(path))];
    return found?.entry.path === path ? found : undefined;
  }

  has(path: string): boolean {
    return this.get(path) !== undefined;
  }

  values(): MapIterator<T> {
    return this.list.values();
  }

  *keys(): MapIterator<string> {
    for (const { entry } of this.list) yield entry.path;
  }

  *entries(): MapIterator<[string, T]> {
    for (const each of this.list) yield [each.entry.path, each];
  }

  [Symbol.iterator](): MapIterator<[string, T]> {
    return this.entries();
  }

  forEach(visit: (value: T, key: string, map: this) => void): void {
    for (const each of this.list) visit(each, each.entry.path, this);
  }
}
