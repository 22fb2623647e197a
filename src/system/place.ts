import fs, { chmodSync, constants, linkSync, lutimesSync, mkdirSync, renameSync, symlinkSync } from 'node:fs';
import { dirname } from 'node:path';
import { makeFolder, quietly, readSmall, writeAll } from './files.js';
import { breathe, needsBreath } from './interrupt.js';
import { firstNames, inodeOf, linkTarget, onDisk, type Entry } from './tree.js';

/** One call copies this much in a small part of a second, also on a slow disk. */
const LARGE = 16 << 20;

/** A large file goes in pieces, unless the file system can share its blocks, so that an interruption need not wait. */
export async function copyContent(from: fs.PathLike, to: fs.PathLike, size: number): Promise<void> {
  // Node's own copy first truncates the new file, which has ext4 write it out as it is closed.
  const data = readSmall(from, size);
  if (data) return fs.writeFileSync(to, data, { mode: 0o600 });
  if (size <= LARGE) return fs.copyFileSync(from, to, constants.COPYFILE_FICLONE);
  if (quietly(() => fs.copyFileSync(from, to, constants.COPYFILE_FICLONE_FORCE) ?? true)) return;
  const [block, files] = [Buffer.allocUnsafe(1 << 20), [fs.openSync(from, 'r')]];
  try {
    files.push(fs.openSync(to, 'w', 0o600));
    for (let length; (length = fs.readSync(files[0]!, block)) > 0; await breathe())
      writeAll(files[1]!, block.subarray(0, length));
  } finally {
    for (const fd of files) fs.closeSync(fd);
  }
}

interface Placing {
  /** In seconds. Without it each keeps its own. */
  readonly time?: number;
  readonly keepsHardLinks?: boolean;
  /** Files and links that are moved as they are, in place of a copy. */
  readonly moved?: ReadonlySet<Entry>;
}

/**
 * Copies entries to their paths under a folder, parents first. A parent that is not among them gets mode 755, so the
 * result does not depend on the umask.
 */
export async function placeEntries(
  entries: readonly Entry[],
  into: string,
  modeFor: (entry: Entry) => number,
  { time, keepsHardLinks, moved }: Placing = {},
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
    if (needsBreath()) await breathe();
    const path = `${into}/${entry.path}`;
    makeParents(entry.kind === 'folder' ? path : dirname(path));
    if (moved?.has(entry)) {
      renameSync(entry.file, onDisk(path));
      continue;
    }
    if (entry.kind === 'link') symlinkSync(onDisk(linkTarget(entry)), onDisk(path));
    const first = keepsHardLinks ? firstOf(path, inodeOf(entry)) : undefined;
    if (first !== undefined) linkSync(onDisk(first), onDisk(path));
    else if (entry.kind === 'file') await copyContent(entry.file, onDisk(path), entry.stats.size);
  }
  for (const entry of entries.toReversed()) {
    if (moved?.has(entry)) continue;
    if (needsBreath()) await breathe();
    const [file, seconds] = [onDisk(`${into}/${entry.path}`), time ?? entry.stats.mtimeMs / 1000];
    lutimesSync(file, seconds, seconds);
    if (entry.kind !== 'link') chmodSync(file, modeFor(entry));
  }
}
