// What is known of a copy of the prefix, so that one look at each file tells whether a script has touched it.
import { lstatSync, lutimesSync, statfsSync, type Stats } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { lookAt, quietly } from '../../system/files.js';
import { breathe } from '../../system/interrupt.js';
import { entryOf, namesIn, onDisk, type Entry } from '../../system/tree.js';

/** A file, link or folder as we placed it. No call can change one and leave its ctime as it was. */
export interface Listed {
  /** What it is a copy from. None for a folder that has changed since, or a file that is in no release. */
  layer?: string;
  ino: number;
  ctimeMs: number;
  size: number;
  mode: number;
  nlink: number;
  /** Its time of access is no longer that of a new copy. */
  wasRead?: boolean;
  /** In name order. */
  readonly inside?: Map<string, Listed>;
}

export type Listing = Listed &
  Required<Pick<Listed, 'inside'>> & {
    /** What it lists the whole of, until its first survey. */
    madeFrom?: object;
  };

export const listed = (layer: string | undefined, { ino, ctimeMs, size, mode, nlink }: Entry['stats']): Listed => ({
  layer,
  ino,
  ctimeMs,
  size,
  mode,
  nlink,
});

export const emptyListing = (): Listing => ({ ino: 0, ctimeMs: 0, size: 0, mode: 0, nlink: 0, inside: new Map() });

/** Takes out of a listing each file and link that `keeps` turns down, and each folder that has lost all that it held. */
export function narrow(folder: Listed, keeps: (file: Listed, path: string) => boolean, under = ''): void {
  for (const [name, each] of folder.inside!) {
    if (each.inside) narrow(each, keeps, `${under}${name}/`);
    if (each.inside ? each.inside.size > 0 || each.layer !== undefined : keeps(each, under + name)) continue;
    folder.inside!.delete(name);
    folder.layer = undefined;
  }
}

/** The longest wait for the file system's clock, which most kernels move every 1 to 10 ms. */
const TICK_MS = 12;

/**
 * Before a script gets a copy. A write within the same tick of the file system's clock would leave a ctime as it is,
 * so what is not older than that clock is taken off the listing. Where ctime only mirrors mtime, that is everything.
 */
export async function settle(folder: string, listing: Listing): Promise<void> {
  const clock = (): number => {
    lutimesSync(folder, 1, 1);
    return lstatSync(folder).ctimeMs;
  };
  const { atimeMs, mtimeMs, ctimeMs: newest } = lstatSync(folder);
  let now = clock();
  for (let waited = 0; now <= newest && waited < TICK_MS && listing.inside.size > 0; waited++, now = clock())
    await sleep(1);
  lutimesSync(folder, atimeMs / 1000, mtimeMs / 1000);
  const visit = (parent: Listed): void => {
    for (const each of parent.inside!.values()) {
      if (each.ctimeMs >= now) each.layer = undefined;
      if (each.inside) visit(each);
    }
  };
  visit(listing);
}

/** How a copy differs from its listing. */
export interface Survey {
  /** In the order of a walk: every folder, every file with several names, and all that the listing does not vouch for. */
  readonly entries: Entry[];
  /** The paths that have been taken off the listing. */
  readonly dropped: string[];
}

/** It sets no time for a write through a mapping, but only that of the access. */
const TMPFS = 0x01021994;

/** Leaves in the listing only what still holds. */
export async function survey(top: string, listing: Listing): Promise<Survey> {
  const [entries, dropped] = [[] as Entry[], [] as string[]];
  const hidesWrites = quietly(() => statfsSync(top).type) === TMPFS;
  let looks = 0;
  const drop = (path: string, { inside }: Listed): void => {
    dropped.push(path);
    for (const [name, each] of inside ?? []) drop(`${path}/${name}`, each);
  };
  const visit = async (folder: Listed | undefined, under: string): Promise<void> => {
    const [at, before] = [`${top}/${under}`, folder?.inside ?? new Map<string, Listed>()];
    const names = folder?.layer === undefined ? namesIn(at) : [...before.keys()];
    const held: string[] = [];
    const isUtf8 = typeof onDisk(at + names.join('/')) === 'string';
    for (const name of names) {
      if (++looks % 256 === 0) await breathe();
      const file = isUtf8 ? at + name : onDisk(at + name);
      const [stats, was] = [lookAt(file), before.get(name)];
      if (!stats) continue;
      const isSame = was?.layer !== undefined && isAsListed(was, stats);
      if (stats.isDirectory()) {
        entries.push(entryOf(file, under + name, stats));
        if (was?.inside) held.push(name);
        if (was && !isSame) was.layer = undefined;
        await visit(was?.inside && was, `${under}${name}/`);
        continue;
      }
      const wasRead = stats.atimeMs !== stats.mtimeMs;
      if (isSame && !(wasRead && hidesWrites && stats.isFile())) {
        held.push(name);
        if (wasRead) was.wasRead = true;
        if (stats.nlink === 1) continue;
      }
      entries.push(entryOf(file, under + name, stats));
    }
    if (held.length === before.size) return;
    const stays = new Set(held);
    for (const [name, each] of before) if (!stays.has(name) && before.delete(name)) drop(under + name, each);
    folder!.layer = undefined;
  };
  await visit(listing, '');
  return { entries, dropped };
}

export const listedAt = (listing: Listing, path: string): Listed | undefined =>
  path.split('/').reduce<Listed | undefined>((folder, name) => folder?.inside?.get(name), listing);

const isAsListed = (was: Listed, { ino, ctimeMs, size, mode, nlink }: Stats): boolean =>
  was.ctimeMs === ctimeMs && was.ino === ino && was.size === size && was.mode === mode && was.nlink === nlink;

/** A row for each path, in the order of a walk. A folder's row ends in the number of its names. */
type Row = [name: string, layer: number, ino: number, ctimeMs: number, size: number, mode: number, nlink: number];

export function listingText(listing: Listing): string {
  const layers = new Map<string | undefined, number>();
  const rows: (Row | [...Row, names: number])[] = [];
  const add = (name: string, { layer, ino, ctimeMs, size, mode, nlink, inside }: Listed): void => {
    if (!layers.has(layer)) layers.set(layer, layers.size);
    const row: Row = [name, layers.get(layer)!, ino, ctimeMs, size, mode, nlink];
    rows.push(inside ? [...row, inside.size] : row);
    for (const [each, child] of inside ?? []) add(each, child);
  };
  add('', listing);
  return JSON.stringify({ layers: [...layers.keys()], rows });
}

/** A damaged one counts as none. Whatever else it gets wrong, a survey finds. */
export function listingFrom(text: string | undefined): Listing | undefined {
  return quietly(() => {
    const { layers, rows } = JSON.parse(text!) as { layers: (string | null)[]; rows: [...Row, names?: number][] };
    let next = 0;
    const read = (into: Map<string, Listed>): void => {
      const [name, layer, ino, ctimeMs, size, mode, nlink, names] = rows[next++]!;
      if (next > 1 && /^\.{0,2}$|\//.test(name)) throw new RangeError(name);
      const file = { layer: layers[layer] ?? undefined, ino, ctimeMs, size, mode, nlink };
      const inside = names === undefined ? undefined : new Map<string, Listed>();
      into.set(name, inside ? { ...file, inside } : file);
      for (let index = 0; index < (names ?? 0); index++) read(inside!);
    };
    const top = emptyListing();
    read(top.inside);
    return { ...top, inside: new Map(top.inside.get('')!.inside) };
  });
}
