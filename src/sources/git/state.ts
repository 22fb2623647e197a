import { appendFileSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { lookAt } from '../../system/files.js';
import type { LocalGit } from './client.js';

/** Every branch and tag, with what it names. It is the same whether git keeps them loose or packed. */
export function refsOf(client: LocalGit): Promise<string> {
  return client.local('for-each-ref', '--format=%(refname) %(objectname) %(symref)');
}

/**
 * A copy of a file has a new inode and change time, so `git diff-index` would call it modified. This has git go by size
 * and modification time, which every copy keeps.
 */
export function keepCleanWhenCopied(gitFolder: string): void {
  appendFileSync(join(gitFolder, 'config'), '\n[core]\n\tcheckStat = minimal\n\ttrustctime = false\n');
  // git then compares whole seconds, but reads any file that is no older than the index. So an edit in that second shows.
  const index = lookAt(join(gitFolder, 'index'));
  if (index) utimesSync(join(gitFolder, 'index'), index.atime, Math.floor(index.mtimeMs / 1000));
}
