import { lutimesSync } from 'node:fs';
import { codeOf } from '../events/error.js';
import { entryAt, isVersionControl, namesIn, type Entry } from '../system/tree.js';

/** The coarsest file systems keep times to two seconds. */
const MARGIN_MS = 2000;

/**
 * Moves the times that lie in the future to just before now, keeping their order, so that make sees a file that is
 * patched next as the newest. Returns how many there were.
 */
export function moveFutureTimesBack(tree: string): number {
  const edge = Date.now() - 2 * MARGIN_MS;
  const recent = entriesAfter(edge, tree, []);
  const now = Date.now();
  const future = recent.filter(({ stats }) => stats.mtimeMs > now + 1).length;
  if (future === 0) return 0;
  const times = [...new Set(recent.map(({ stats }) => stats.mtimeMs))].sort((a, b) => a - b);
  const moved = new Map(times.map((time, rank) => [time, edge + (MARGIN_MS * (rank + 1)) / times.length]));
  for (const { file, stats } of recent) lutimesSync(file, stats.atimeMs / 1000, moved.get(stats.mtimeMs)! / 1000);
  return future;
}

function entriesAfter(time: number, folder: string, found: Entry[]): Entry[] {
  try {
    for (const name of namesIn(folder).filter((each) => !isVersionControl(each))) {
      const entry = entryAt(`${folder}/${name}`, name);
      if (entry.stats.mtimeMs > time) found.push(entry);
      if (entry.kind === 'folder') entriesAfter(time, `${folder}/${name}`, found);
    }
  } catch (error) {
    // make cannot see into such a folder either.
    if (codeOf(error) !== 'EACCES') throw error;
  }
  return found;
}
