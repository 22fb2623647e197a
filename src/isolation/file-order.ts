// make compares times, so the copies of declared files have to keep their order. The times themselves must not get
// into a release, and neither must the order in which a checkout happened to write its files.
import type { Build, Config } from '../config/model.js';
import { firstMadeOf } from '../records/first-made.js';
import { byName } from '../system/paths.js';
import type { DeclaredFile } from './declared.js';

/** The paths of all but the oldest files, in groups of one age, the newest last. */
export type FileOrder = readonly (readonly string[])[];

/** A file that was written sooner than this after another has the same age. */
const PAUSE_MS = 1000;

/** Nothing if all are of one age. A bundle's files have the order that they first had. */
export function fileOrderOf(config: Config, build: Build, entries: readonly DeclaredFile[]): FileOrder | undefined {
  if (!build.rules.ordersDeclaredFiles) return undefined;
  const first = firstMadeOf(config, build.name);
  if (first) return first.manifest.newerFiles;
  const files = entries
    .filter(({ kind, isSecret }) => kind === 'file' && !isSecret)
    .sort((a, b) => a.stats.mtimeMs - b.stats.mtimeMs);
  const groups: string[][] = [];
  for (const [index, { path, stats }] of files.entries()) {
    if (index > 0 && stats.mtimeMs - files[index - 1]!.stats.mtimeMs >= PAUSE_MS) groups.push([]);
    groups.at(-1)?.push(path);
  }
  return groups.length > 0 ? groups.map((paths) => paths.sort(byName)) : undefined;
}
