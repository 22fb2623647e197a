import fs from 'node:fs';
import { lookAt } from '../system/files.js';
import { nameFromBytes, namesIn, onDisk, walk } from '../system/tree.js';

const MOST_LINKS = 40;

const joined = (folder: string, name: string): string => (folder === '' ? name : `${folder}/${name}`);
const parentOf = (place: string): string => place.slice(0, Math.max(place.lastIndexOf('/'), 0));

/** An entry that cannot be written. The message follows the entry's name. */
export class BadEntry extends Error {}

/**
 * Writes a root file system into a folder. A path is read as a process inside that root would read it, so neither an
 * absolute link nor `..` leads out. A "place" is a path from the root with no link among its folders; '' is the root.
 */
export class RootWriter {
  /** Places that are known to be folders, which saves asking the disk. */
  private readonly folders = new Set<string>();
  private readonly folderTimes = new Map<string, number>();
  private readonly skipped = new Set<string>();
  /** What this layer has written, and the folders above that. */
  private upper = new Set<string>();

  constructor(private readonly root: string) {
    this.makeFolder('');
  }

  startLayer(): void {
    this.upper = new Set();
  }

  folder(names: readonly string[], mode: number, time: number): void {
    const place = this.placeFor(names);
    if (!lookAt(this.at(place))?.isDirectory()) {
      this.remove(place);
      this.makeFolder(place);
    }
    fs.chmodSync(this.at(place), (mode & 0o1777) | 0o700);
    this.folderTimes.set(place, time);
  }

  /** Returns the open file. Its owner can always read it, so that the tree can be hashed and copied. */
  file(names: readonly string[], mode: number): number {
    const fd = fs.openSync(this.at(this.cleared(names)), 'wx', 0o600);
    fs.fchmodSync(fd, (mode & 0o777) | 0o400);
    return fd;
  }

  link(names: readonly string[], target: string, time: number): void {
    if (target === '') throw new BadEntry('is a link to nothing');
    const path = this.at(this.cleared(names));
    fs.symlinkSync(onDisk(target), path);
    fs.lutimesSync(path, time, time);
  }

  hardLink(names: readonly string[], target: readonly string[]): void {
    const from = this.find(target);
    const stats = from === undefined ? undefined : lookAt(this.at(from));
    if (from !== undefined && !stats && this.skipped.has(from)) return this.skip(names);
    if (from === undefined || !stats || stats.isDirectory())
      throw new BadEntry(`is a hard link to /${target.join('/')}, which is not a file of the image`);
    if (from === this.placeFor(names)) return;
    // On some systems link() would follow it, out of the root.
    if (stats.isSymbolicLink()) return this.link(names, this.targetOf(from), stats.mtimeMs / 1000);
    fs.linkSync(this.at(from), this.at(this.cleared(names)));
  }

  /** A device or pipe is not made, but still replaces what was there. */
  skip(names: readonly string[]): void {
    this.skipped.add(this.cleared(names));
  }

  /** Removes what earlier layers put at a path. */
  whiteOut(names: readonly string[]): void {
    const place = this.find(names);
    if (place !== undefined) this.removeLower(place);
  }

  /** Removes what earlier layers put in a folder. */
  makeOpaque(names: readonly string[]): void {
    const folder = this.folderAt(names, 'find');
    if (folder === undefined) return;
    this.markUpper(folder);
    this.removeLower(folder);
  }

  /** Dates the folders, which filling them has changed. One that no entry described is dated 1970. */
  finish(): void {
    const places = [...walk(this.root)].filter(({ kind }) => kind === 'folder').map(({ path }) => path);
    for (const place of ['', ...places]) {
      const time = this.folderTimes.get(place) ?? 0;
      fs.utimesSync(this.at(place), time, time);
    }
  }

  private at(place: string): string | Buffer {
    return onDisk(`${this.root}/${place}`);
  }

  private targetOf(place: string): string {
    return nameFromBytes(fs.readlinkSync(this.at(place), 'buffer'));
  }

  private makeFolder(place: string): void {
    fs.mkdirSync(this.at(place));
    fs.chmodSync(this.at(place), 0o755);
  }

  /** Follows every link of a path to a folder. */
  private folderAt(names: readonly string[], missing: 'make' | 'find'): string | undefined {
    const pending = [...names].reverse();
    let [folder, links] = ['', 0];
    for (let name; (name = pending.pop()) !== undefined;) {
      if (name === '' || name === '.') continue;
      const place = name === '..' ? parentOf(folder) : joined(folder, name);
      if (!this.folders.has(place)) {
        const stats = lookAt(this.at(place));
        if (stats?.isSymbolicLink()) {
          if (++links > MOST_LINKS) throw new BadEntry('lies behind a circle of links');
          const target = this.targetOf(place);
          if (target.startsWith('/')) folder = '';
          pending.push(...target.split('/').reverse());
          continue;
        }
        if (!stats?.isDirectory() && missing === 'find') return undefined;
        if (!stats) this.makeFolder(place);
        else if (!stats.isDirectory()) throw new BadEntry(`lies in /${place}, which is not a folder`);
        this.folders.add(place);
      }
      folder = place;
    }
    return folder;
  }

  private find(names: readonly string[]): string | undefined {
    const folder = this.folderAt(names.slice(0, -1), 'find');
    return folder === undefined ? undefined : joined(folder, names.at(-1) ?? '');
  }

  private placeFor(names: readonly string[]): string {
    const place = joined(this.folderAt(names.slice(0, -1), 'make')!, names.at(-1) ?? '');
    this.markUpper(place);
    return place;
  }

  private markUpper(place: string): void {
    for (let each = place; !this.upper.has(each); each = parentOf(each)) this.upper.add(each);
  }

  /** Writing into an old file would also change its hard links, and writing into a link would follow it. */
  private cleared(names: readonly string[]): string {
    if (names.length === 0) throw new BadEntry('is the root, but not a folder');
    const place = this.placeFor(names);
    this.remove(place);
    return place;
  }

  private remove(place: string): void {
    const stats = lookAt(this.at(place));
    if (!stats) return;
    if (!stats.isDirectory()) return fs.unlinkSync(this.at(place));
    for (const name of namesIn(`${this.root}/${place}`)) this.remove(joined(place, name));
    fs.rmdirSync(this.at(place));
    // All are forgotten, since a file system that ignores case knows this one by other names too.
    this.folders.clear();
    this.folderTimes.delete(place);
  }

  private removeLower(place: string): void {
    if (!this.upper.has(place)) this.remove(place);
    else if (lookAt(this.at(place))?.isDirectory())
      for (const name of namesIn(`${this.root}/${place}`)) this.removeLower(joined(place, name));
  }
}
