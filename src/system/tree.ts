import { isUtf8 } from 'node:buffer';
import { lstatSync, readdirSync, readlinkSync, statSync, type Stats } from 'node:fs';
import { byName } from './paths.js';

export interface Entry {
  /** Relative to the top of the tree, with `/` between names. */
  readonly path: string;
  /** Where it is on disk. A Buffer only where the name is not UTF-8. */
  readonly file: string | Buffer;
  readonly kind: 'file' | 'folder' | 'link' | 'special';
  /** Node's own object, with its four dates, takes three times the memory. */
  readonly stats: Pick<
    Stats,
    'dev' | 'ino' | 'mode' | 'nlink' | 'uid' | 'gid' | 'size' | 'atimeMs' | 'mtimeMs' | 'ctimeMs'
  >;
}

export interface ScanOptions {
  readonly skip?: (name: string, file: string) => boolean;
  readonly followLinks?: boolean;
}

export const isVersionControl = (name: string): boolean => name === '.git' || name === '.svn';

/** Bytes that are not UTF-8 are carried in a string as lone surrogates, as Python does. */
const RAW_BYTE = /[\udc80-\udcff]/u;

export function nameFromBytes(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  return String.fromCharCode(...[...bytes].map((byte) => (byte < 0x80 ? byte : 0xdc00 + byte)));
}

/** A path as the file system functions need it. */
export function onDisk(path: string): string | Buffer {
  if (!/[\udc80-\udcff]/.test(path) || !RAW_BYTE.test(path)) return path;
  return Buffer.concat(
    [...path].map((char) => (RAW_BYTE.test(char) ? Buffer.of(char.charCodeAt(0)) : Buffer.from(char))),
  );
}

export function namesIn(folder: string): string[] {
  const names = readdirSync(onDisk(folder));
  const whole = !names.some((name) => name.includes('\ufffd'));
  return (whole ? names : readdirSync(onDisk(folder), 'buffer').map(nameFromBytes)).sort(byName);
}

export function entryAt(location: string, path: string, followLinks = false): Entry {
  const file = onDisk(location);
  return entryOf(file, path, followLinks ? statSync(file) : lstatSync(file));
}

export function entryOf(file: string | Buffer, path: string, stats: Stats): Entry {
  const kind = stats.isFile() ? 'file' : stats.isDirectory() ? 'folder' : stats.isSymbolicLink() ? 'link' : 'special';
  const { dev, ino, mode, nlink, uid, gid, size, atimeMs, mtimeMs, ctimeMs } = stats;
  return { path, file, kind, stats: { dev, ino, mode, nlink, uid, gid, size, atimeMs, mtimeMs, ctimeMs } };
}

/** Everything under a folder, in name order, each folder before its contents. Synchronous, which is several times faster. */
export function* walk(root: string, { skip, followLinks }: ScanOptions = {}): Generator<Entry> {
  const pending = namesIn(root).reverse();
  for (let path; (path = pending.pop()) !== undefined;) {
    const location = `${root}/${path}`;
    if (skip?.(path.slice(path.lastIndexOf('/') + 1), location)) continue;
    const entry = entryAt(location, path, followLinks);
    yield entry;
    if (entry.kind === 'folder') for (const name of namesIn(location).reverse()) pending.push(`${path}/${name}`);
  }
}

export const scan = (root: string, options?: ScanOptions): Entry[] => [...walk(root, options)];

export function linkTarget(entry: Entry): string {
  const target = readlinkSync(entry.file);
  return target.includes('\ufffd') ? nameFromBytes(readlinkSync(entry.file, 'buffer')) : target;
}

/** Nothing if the path is not a link. */
export function linkAt(path: string): string | undefined {
  try {
    return nameFromBytes(readlinkSync(onDisk(path), 'buffer'));
  } catch {
    return undefined;
  }
}

export const modeOf = (entry: Entry): number => entry.stats.mode & 0o7777;
export const isExecutable = (entry: Entry): boolean => (entry.stats.mode & 0o100) !== 0;

/** The same for all the names of a file that has several. */
export const inodeOf = ({ kind, stats }: Entry): string | undefined =>
  kind === 'file' && stats.nlink > 1 ? `${stats.dev} ${stats.ino}` : undefined;

/** Makes a function that is given files in order, and says of a hard link which earlier path is the same file. */
export function firstNames(): (path: string, inode: string | undefined) => string | undefined {
  const firsts = new Map<string, string>();
  return (path, inode) => {
    const first = inode && firsts.get(inode);
    if (inode && first === undefined) firsts.set(inode, path);
    return first;
  };
}
