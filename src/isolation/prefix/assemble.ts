// Makes a prefix in the very order of a new copy, but moves into it what older copies hold untouched. So each folder is
// either new or one that no script has changed, and lists its names as that of a new copy would.
import { chmodSync, linkSync, lstatSync, lutimesSync, mkdirSync, renameSync, symlinkSync } from 'node:fs';
import { makeWritable } from '../../system/files.js';
import { breathe, needsBreath } from '../../system/interrupt.js';
import { copyContent } from '../../system/place.js';
import { inodeOf, linkTarget, onDisk, type Entry } from '../../system/tree.js';
import { listed, listedAt, type Listed, type Listing } from './listing.js';

/** A path of the prefix that is to be made. */
export interface Wanted {
  readonly entry: Entry;
  readonly mode: number;
  /** The same for two entries of one path only if they are the same file of a release. */
  readonly layer?: string;
}

/** A folder on disk, and what is known of it. */
export interface Copy {
  readonly folder: string;
  readonly listing: Listing;
}

const nameOf = ({ path }: Entry): string => path.slice(path.lastIndexOf('/') + 1);

const isNamed = ({ path }: Entry, folder: Entry, name: string): boolean =>
  path.length === folder.path.length + 1 + name.length && path.endsWith(name);

/** `wanted` has each folder just before its contents. Both kinds of listing stay true, also if it throws. */
export async function assemble(
  wanted: readonly Wanted[],
  target: Copy,
  spares: readonly Copy[],
  keepsHardLinks: boolean,
): Promise<void> {
  const ends = endsOf(wanted);
  const shared = keepsHardLinks ? sharedFiles(wanted, spares) : new Map<Wanted, Shared>();
  const linked: [file: string | Buffer, Listed][] = [];

  const fits = (index: number, old: Listed | undefined): old is Listed => {
    const each = wanted[index]!;
    if (old?.layer === undefined || old.layer !== each.layer) return false;
    if (!old.inside) return shared.has(each) ? shared.get(each)!.ino === old.ino : old.nlink === 1;
    let child = index + 1;
    for (const [name, file] of old.inside) {
      if (child === ends[index] || !isNamed(wanted[child]!.entry, each.entry, name) || !fits(child, file)) return false;
      child = ends[child]!;
    }
    return child === ends[index] && (old.mode & 0o7777) === each.mode;
  };

  /** For what has been moved here. A rename changes a ctime, and reading a file its time of access. */
  const renew = (index: number, file: Listed, isMoved: boolean): void => {
    const each = wanted[index]!;
    let child = index + 1;
    if (file.inside)
      for (const inner of file.inside.values()) {
        renew(child, inner, false);
        child = ends[child]!;
      }
    if (!isMoved && !file.wasRead && !shared.has(each)) return;
    const path = onDisk(`${target.folder}/${each.entry.path}`);
    if (file.wasRead) setTime(path, each.entry);
    if (shared.has(each)) linked.push([path, file]);
    else file.ctimeMs = lstatSync(path).ctimeMs;
    file.wasRead &&= false;
  };

  const fill = async (from: number, to: number, into: Listed, olds: readonly Copy[]): Promise<void> => {
    for (let index = from; index < to; index = ends[index]!) {
      if (needsBreath()) await breathe();
      const each = wanted[index]!;
      const { entry, mode, layer } = each;
      const [name, path] = [nameOf(entry), onDisk(`${target.folder}/${entry.path}`)];
      // A folder that its owner cannot write to cannot be moved.
      const isMovable = entry.kind !== 'folder' || (mode & 0o700) === 0o700;
      const old = isMovable && olds.find(({ listing }) => fits(index, listing.inside.get(name)));
      if (old) {
        const file = old.listing.inside.get(name)!;
        old.listing.inside.delete(name);
        renameSync(onDisk(`${old.folder}/${name}`), path);
        renew(index, file, true);
        into.inside!.set(name, file);
        continue;
      }
      let inside: Listed['inside'];
      if (entry.kind === 'folder') {
        mkdirSync(path);
        chmodSync(path, 0o755);
        const folder = { ...listed(undefined, entry.stats), inside: (inside = new Map()) };
        into.inside!.set(name, folder);
        await fill(index + 1, ends[index]!, folder, opened(olds, name));
      } else if (entry.kind === 'link') symlinkSync(onDisk(linkTarget(entry)), path);
      else if (shared.get(each)?.first) linkSync(shared.get(each)!.first!, path);
      else await copyContent(entry.file, path, entry.stats.size);
      setTime(path, entry);
      if (entry.kind !== 'link') chmodSync(path, mode);
      const file = listed(layer, lstatSync(path));
      into.inside!.set(name, inside ? { ...file, inside } : file);
      if (!shared.has(each)) continue;
      shared.get(each)!.first ??= path;
      linked.push([path, file]);
    }
  };

  chmodSync(target.folder, 0o755);
  await fill(0, wanted.length, target.listing, spares);
  for (const [path, file] of linked) Object.assign(file, listed(file.layer, lstatSync(path)));
}

function setTime(path: string | Buffer, { stats }: Entry): void {
  lutimesSync(path, stats.mtimeMs / 1000, stats.mtimeMs / 1000);
}

/** The folders of that name in older copies, which are about to lose what they hold. */
function opened(olds: readonly Copy[], name: string): Copy[] {
  return olds.flatMap(({ folder, listing }) => {
    const inner = listing.inside.get(name);
    if (!inner?.inside) return [];
    inner.layer = undefined;
    makeWritable(onDisk(`${folder}/${name}`));
    return { folder: `${folder}/${name}`, listing: inner as Listing };
  });
}

/** For each entry, the index after all that is under it. */
function endsOf(wanted: readonly Wanted[]): Int32Array {
  const ends = new Int32Array(wanted.length).fill(wanted.length);
  const open: { index: number; length: number }[] = [];
  for (let index = 0; index < wanted.length; index++) {
    const { kind, path } = wanted[index]!.entry;
    const parentLength = path.lastIndexOf('/');
    while (open.length > 0 && open.at(-1)!.length > parentLength) ends[open.pop()!.index] = index;
    if (kind === 'folder') open.push({ index, length: path.length });
    else ends[index] = index + 1;
  }
  return ends;
}

/** A file with several names. Either an older copy has it under just those, as the inode `ino`, or it is made anew. */
interface Shared {
  readonly ino?: number;
  first?: string | Buffer;
}

function sharedFiles(wanted: readonly Wanted[], spares: readonly Copy[]): Map<Wanted, Shared> {
  const names = new Map<string, Wanted[]>();
  for (const each of wanted) {
    const inode = inodeOf(each.entry);
    if (inode) (names.get(inode) ?? names.set(inode, []).get(inode)!).push(each);
  }
  const shared = new Map<Wanted, Shared>();
  for (const group of [...names.values()].filter(({ length }) => length > 1)) {
    const inodeIn = ({ listing }: Copy): number | undefined => {
      const files = group.map(({ entry }) => listedAt(listing, entry.path));
      const isWhole = files.every(
        (file, index) =>
          file?.layer !== undefined &&
          file.layer === group[index]!.layer &&
          file.ino === files[0]!.ino &&
          file.nlink === group.length,
      );
      return isWhole ? files[0]!.ino : undefined;
    };
    const file = { ino: spares.map(inodeIn).find((ino) => ino !== undefined) };
    for (const each of group) shared.set(each, file);
  }
  return shared;
}
