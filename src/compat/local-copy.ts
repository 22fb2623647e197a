import { join } from 'node:path';
import type { Job } from '../events/job.js';
import { isFile, isFolder, lookAt } from '../system/files.js';
import { fingerprint } from '../system/hash.js';
import { entryAt, scan, type Entry } from '../system/tree.js';
import type { LocalFiles } from '../sources/local/source.js';
import { stateOf } from '../sources/local/working-copy.js';

const WATCHED = ['.git/HEAD', '.git/packed-refs', '.git/refs/heads', '.git/refs/tags', '.svn/wc.db'];

function filesAt(folder: string, path: string): Entry[] {
  const file = join(folder, path);
  if (!isFolder(file)) return isFile(file) ? [entryAt(file, path, true)] : [];
  return scan(file).flatMap((entry) => (entry.kind === 'file' ? { ...entry, path: `${path}/${entry.path}` } : []));
}

/**
 * Whether a copy that release 0.1 made still stands, so that an upgrade does not make its trees stale. That release
 * watched less of a working copy, so the rest is compared here. A copy that is tied to the user's repository never stands.
 */
export async function isCurrentEarlierCopy(
  job: Job,
  found: LocalFiles,
  copiedFrom: string,
  copy: string,
): Promise<boolean> {
  const { folder, entries, workingCopies } = found;
  const watched = folder === undefined ? [] : WATCHED.flatMap((path) => filesAt(folder, path));
  if (fingerprint([...entries, ...watched]) !== copiedFrom) return false;
  for (const theirs of workingCopies) {
    const ours = { ...theirs, file: join(copy, theirs.path) };
    if (!lookAt(ours.file)?.isDirectory() || lookAt(join(ours.file, 'worktrees'))) return false;
    if ((await stateOf(job, ours)) !== (await stateOf(job, theirs))) return false;
  }
  return true;
}
