// A box holds an empty file in the place of each secret one, and the real content only while bash runs there.
import { spawn } from 'node:child_process';
import { chmodSync, readFileSync, utimesSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { isFolder, lookAt, makeWritable, removeFile } from '../system/files.js';
import { realPath } from '../system/paths.js';
import { startIn } from './box.js';
import type { DeclaredFile } from './declared.js';

export const withoutSecrets = (files: readonly DeclaredFile[]): DeclaredFile[] =>
  files.map((entry) => (entry.isSecret ? { ...entry, file: '/dev/null' } : entry));

/** Its input ends without a line only if this process is killed. `find` follows no link that a script has left. */
const AFTER_KILL = 'read -r _ || for inode; do find "$0" -type f -inum "$inode" -exec rm -f {} +; done';

export async function withSecretCopies<T>(
  box: string,
  files: readonly DeclaredFile[],
  work: () => Promise<T>,
): Promise<T> {
  const secret = files.filter(({ isSecret }) => isSecret);
  if (secret.length === 0) return work();
  const start = join(realPath(box), startIn(files));
  const emptied = (): (readonly [string, DeclaredFile])[] =>
    secret.map((entry) => [join(start, entry.path), entry] as const).filter(([copy]) => empty(copy));
  const copies = emptied();
  const inodes = copies.map(([copy]) => String(lookAt(copy)!.ino));
  const sweeper = spawn('/bin/sh', ['-c', AFTER_KILL, box, ...inodes], {
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
    env: { PATH: process.env.PATH },
  });
  for (const each of [sweeper, sweeper.stdin]) each.on('error', () => {});
  try {
    for (const [copy, { file }] of copies) {
      const { mode, mtime } = lookAt(copy)!;
      chmodSync(copy, 0o600);
      writeFileSync(copy, readFileSync(file));
      chmodSync(copy, mode);
      utimesSync(copy, mtime, mtime);
    }
    return await work();
  } finally {
    emptied();
    sweeper.stdin.end('\n');
  }
}

/** Puts a new file there, since a script may have linked the old one into its release. False if its place is gone. */
function empty(copy: string): boolean {
  const [folder, old] = [dirname(copy), lookAt(copy)];
  if (!isFolder(folder) || realPath(folder) !== folder || (old && !old.isFile())) return false;
  makeWritable(folder);
  removeFile(copy);
  writeFileSync(copy, '', { flag: 'wx' });
  if (old) chmodSync(copy, old.mode);
  if (old) utimesSync(copy, old.mtime, old.mtime);
  return true;
}
