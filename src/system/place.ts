import { chmodSync, constants, copyFileSync, linkSync, lutimesSync, mkdirSync, symlinkSync } from 'node:fs';
import { dirname } from 'node:path';
import { makeFolder } from './files.js';
import { breathe } from './hash.js';
import { firstNames, inodeOf, linkTarget, onDisk, type Entry } from './tree.js';

/**
 * Copies entries to their paths under a folder, parents first. A parent that is not among them gets mode 755, so the
 * result does not depend on the umask. `time` is in seconds; without it each keeps its own.
 */
export async function placeEntries(
  entries: readonly Entry[],
  into: string,
  modeFor: (entry: Entry) => number,
  { time, keepsHardLinks }: { time?: number; keepsHardLinks?: boolean } = {},
): Promise<void> {
  const made = new Set([makeFolder(into)]);
  chmodSync(into, 0o755);
  const makeParents = (folder: string): void => {
    if (made.has(folder)) return;
    makeParents(dirname(folder));
    mkdirSync(onDisk(folder));
    chmodSync(onDisk(folder), 0o755);
    made.add(folder);
  };
  const firstOf = firstNames();
  for (const entry of entries) {
    const path = `${into}/${entry.path}`;
    makeParents(entry.kind === 'folder' ? path : dirname(path));
    if (entry.kind === 'link') symlinkSync(onDisk(linkTarget(entry)), onDisk(path));
    const first = keepsHardLinks ? firstOf(path, inodeOf(entry)) : undefined;
    if (first !== undefined) linkSync(onDisk(first), onDisk(path));
    else if (entry.kind === 'file') copyFileSync(entry.file, onDisk(path), constants.COPYFILE_FICLONE);
    await breathe();
  }
  for (const entry of entries.toReversed()) {
    const [file, seconds] = [onDisk(`${into}/${entry.path}`), time ?? entry.stats.mtimeMs / 1000];
    lutimesSync(file, seconds, seconds);
    if (entry.kind !== 'link') chmodSync(file, modeFor(entry));
  }
}
