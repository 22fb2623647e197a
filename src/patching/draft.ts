import fs from 'node:fs';
import { posix } from 'node:path';
import { BuildError } from '../events/error.js';
import { lookAt, removeFile, removeIfEmpty, whileWritable } from '../system/files.js';
import { isPlainRelative } from '../system/paths.js';
import { nameFromBytes, onDisk, scan, type Entry } from '../system/tree.js';

const versionOf = (stats: Entry['stats']): string => `${stats.ino} ${stats.mode} ${stats.size} ${stats.mtimeMs}`;

export function outsideTree(patch: string, name: string): BuildError {
  return new BuildError('patch-unsafe', `${patch} is refused: ${name} lies outside the tree`, {
    hint: 'a patch may change only its own source; check <prefix>',
  });
}

/**
 * Copies of the files that patches touch, in a folder of their own. Patches work on these, so the tree sees nothing
 * of a failure, and a wrong name has nothing to reach.
 */
export class Draft {
  /** What each path that was asked for is in the tree: a folder, absent, or the version of our copy. */
  private readonly brought = new Map<string, string>([['.', 'folder']]);

  constructor(
    private readonly tree: string,
    readonly folder: string,
  ) {}

  at(path: string): string | Buffer {
    return onDisk(`${this.folder}/${path}`);
  }

  /** Copies a path in, if the tree has it. Returns it with the links among its folders resolved, or nothing if they lead out. */
  bring(path: string, hops = 0): string | undefined {
    const plain = posix.normalize(path);
    if (!isPlainRelative(plain) || hops > 40) return undefined;
    const names = plain.split('/');
    for (let depth = 1; depth <= names.length; depth++) {
      const part = names.slice(0, depth).join('/');
      this.copyIn(part);
      if (depth === names.length || !lookAt(this.at(part))?.isSymbolicLink()) continue;
      const target = nameFromBytes(fs.readlinkSync(this.at(part), 'buffer'));
      return target.startsWith('/')
        ? undefined
        : this.bring(posix.join(posix.dirname(part), target, ...names.slice(depth)), hops + 1);
    }
    return plain;
  }

  /** A file's content as Latin-1, after a line for its mode if it is executable, or a link's target. Otherwise nothing. */
  read(path: string): string {
    const plain = this.bring(path);
    const stats = plain === undefined ? undefined : lookAt(this.at(plain));
    if (stats?.isSymbolicLink()) return `\0link ${fs.readlinkSync(this.at(plain!), 'latin1')}`;
    if (!stats?.isFile()) return '';
    return (stats.mode & 0o100 ? '\0executable\n' : '') + fs.readFileSync(this.at(plain!), 'latin1');
  }

  /** Moves what has changed into the tree. */
  commit(): void {
    const inTree = (path: string): string | Buffer => onDisk(`${this.tree}/${path}`);
    const entries = scan(this.folder);
    const kinds = new Map(entries.map(({ path, kind }) => [path, kind]));
    const folders = [...this.brought].flatMap(([path, was]) => (was === 'folder' ? inTree(path) : []));
    whileWritable(folders, () => {
      for (const [path, was] of [...this.brought].reverse()) {
        if (was === 'folder' && path !== '.' && kinds.get(path) !== 'folder') removeIfEmpty(inTree(path));
        if (was !== 'folder' && was !== 'absent' && (kinds.get(path) ?? 'folder') === 'folder')
          fs.unlinkSync(inTree(path));
      }
      for (const { path, kind, file, stats } of entries) {
        if (kind === 'folder') fs.mkdirSync(inTree(path), { recursive: true });
        else if (this.brought.get(path) !== versionOf(stats)) place(file, inTree(path));
      }
    });
  }

  private copyIn(path: string): void {
    if (this.brought.has(path)) return;
    const source = onDisk(`${this.tree}/${path}`);
    const stats = this.brought.get(posix.dirname(path)) === 'folder' ? lookAt(source) : undefined;
    this.brought.set(path, stats?.isDirectory() ? 'folder' : 'absent');
    if (!stats) return;
    fs.mkdirSync(this.at(stats.isDirectory() ? path : posix.dirname(path)), { recursive: true });
    if (stats.isSymbolicLink()) fs.symlinkSync(fs.readlinkSync(source, 'buffer'), this.at(path));
    else if (stats.isFile()) fs.copyFileSync(source, this.at(path));
    else return;
    // No patch writes this time, so any write shows, however coarse the clock.
    fs.lutimesSync(this.at(path), 1, 1);
    this.brought.set(path, versionOf(lookAt(this.at(path))!));
  }
}

function place(file: string | Buffer, target: string | Buffer): void {
  // Only its mode or name has changed.
  if (lookAt(file)!.mtimeMs === 1000) fs.lutimesSync(file, new Date(), new Date());
  try {
    fs.renameSync(file, target);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EXDEV') throw error;
    removeFile(target);
    // Some releases of Node make `cpSync` throw on a link to a folder and on a dangling one.
    const stats = lookAt(file)!;
    if (stats.isSymbolicLink()) fs.symlinkSync(fs.readlinkSync(file, 'buffer'), target);
    else fs.copyFileSync(file, target);
    fs.lutimesSync(target, stats.atime, stats.mtime);
  }
}
