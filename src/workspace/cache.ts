import fs from 'node:fs';
import { homedir } from 'node:os';
import { basename, dirname, isAbsolute, join } from 'node:path';
import { isFolder, lookAt, makeFolder, makeWritable, uniqueName, writeWhole } from '../system/files.js';
import { breathe, digestOf, hashFile, sha256 } from '../system/hash.js';
import { isRecord, parseOrNothing, readIfThere } from '../system/stored.js';
import { namesIn, onDisk, walk } from '../system/tree.js';
import { isSnapshot, materialise, type Item } from './snapshot.js';

/** Each version has a folder of its own, so that releases of buildcreator can share a cache without reading each other's. */
const FORMAT_VERSION = 1;
export const DEFAULT_CACHE_SIZE = 10 * 2 ** 30;
const ABANDONED_MS = 60 * 60 * 1000;

export function defaultCacheFolder(): string {
  const { BUILDCREATOR_CACHE_DIR: chosen, XDG_CACHE_HOME: xdg = '' } = process.env;
  const base = isAbsolute(xdg) ? xdg : join(homedir(), process.platform === 'darwin' ? 'Library/Caches' : '.cache');
  return chosen || join(base, 'buildcreator');
}

class Miss extends Error {}

/**
 * Trees by key, their files by digest. It needs no lock: every write is a rename, and every read is checked, so
 * whatever another run has removed or a disk has damaged is a miss.
 */
export class Cache {
  readonly name = 'the cache';
  private readonly top: string;
  private hasGrown = false;

  constructor(
    folder: string,
    private readonly limit: number,
  ) {
    this.top = join(folder, `v${FORMAT_VERSION}`);
  }

  has(key: string): boolean {
    return lookAt(this.entryFile(key)) !== undefined;
  }

  peek(key: string, path: string): Promise<{ items: readonly Item[]; text: string } | undefined> {
    const items = this.itemsOf(key);
    const digest = items?.find((item) => item.path === path)?.sha256;
    const text = digest && quietly(() => readIfThere(this.blobFile(digest)));
    return Promise.resolve(text && sha256(text) === digest ? { items: items, text } : undefined);
  }

  /** The folder that lasts for a sandbox's `<cache>` at this path. Every project that names the path shares it. */
  folderFor(path: string): string {
    const folder = makeFolder(join(this.top, 'folders', `${basename(path)}-${sha256(path).slice(0, 16)}`));
    fs.utimesSync(folder, new Date(), new Date());
    this.hasGrown = true;
    return folder;
  }

  /** `fileOf` says where an item's content is now. */
  async store(key: string, items: readonly Item[], fileOf: (item: Item) => string): Promise<void> {
    if (items.reduce((sum, { size = 0 }) => sum + size, 0) > this.limit) return;
    this.hasGrown = true;
    const partial = join(makeFolder(join(this.top, 'tmp')), uniqueName());
    try {
      for (const item of items.filter(({ kind }) => kind === 'file')) {
        const blob = this.blobFile(item.sha256!);
        if (lookAt(blob)?.size === item.size) continue;
        await copy(onDisk(fileOf(item)), partial, item);
        fs.chmodSync(partial, 0o666 & ~process.umask());
        makeFolder(dirname(blob));
        fs.renameSync(partial, blob);
      }
    } finally {
      fs.rmSync(partial, { force: true });
    }
    writeWhole(
      this.entryFile(key),
      JSON.stringify({ formatVersion: FORMAT_VERSION, key, digest: digestOf(items), items }),
      dirname(partial),
    );
  }

  /** Fills an empty folder. After a miss the caller throws the folder away. */
  async restore(key: string, into: string): Promise<readonly Item[] | undefined> {
    const items = this.itemsOf(key);
    try {
      if (!items) throw new Miss();
      await materialise(items, into, async (files) => {
        // All are tried, so that every damaged file is found and the next store mends the entry.
        let isWhole = true;
        for (const item of files) isWhole = (await this.copyOut(item, item.file)) && isWhole;
        if (!isWhole) throw new Miss();
      });
    } catch (error) {
      if (!(error instanceof Miss)) throw error;
      quietly(() => fs.rmSync(this.entryFile(key), { force: true }));
      return undefined;
    }
    quietly(() => fs.utimesSync(this.entryFile(key), new Date(), new Date()));
    return items;
  }

  /** Removes the entries and `<cache>` folders that were used longest ago until the rest fit, then the files that no entry names. */
  trim(): void {
    if (!this.hasGrown) return;
    const filesIn = (name: string): { file: string; name: string; stats: fs.Stats }[] => {
      const folder = join(this.top, name);
      const names = isFolder(folder) ? namesIn(folder) : [];
      return names.flatMap((each) => {
        const stats = lookAt(join(folder, each));
        return stats?.isDirectory()
          ? filesIn(join(name, each))
          : stats
            ? { file: join(folder, each), name: each, stats }
            : [];
      });
    };
    const isOld = ({ mtimeMs }: fs.Stats): boolean => Date.now() - mtimeMs > ABANDONED_MS;
    for (const { file, stats } of filesIn('tmp')) if (isOld(stats)) fs.rmSync(file, { force: true });
    const [entries, blobs] = [filesIn('entries'), filesIn('blobs')];
    const sizeOf = (files: readonly { stats: fs.Stats }[]): number =>
      files.reduce((sum, { stats }) => sum + stats.size, 0);
    const folders = (isFolder(join(this.top, 'folders')) ? namesIn(join(this.top, 'folders')) : []).flatMap((name) => {
      const file = join(this.top, 'folders', name);
      const stats = lookAt(file);
      return stats ? { file, name, stats, bytes: quietly(() => sizeOf(filesIn(join('folders', name)))) ?? 0 } : [];
    });
    if (folders.reduce((sum, { bytes }) => sum + bytes, sizeOf([...entries, ...blobs])) <= this.limit) return;
    const kept = new Set<string>();
    let size = 0;
    for (const entry of [...entries, ...folders].sort((a, b) => b.stats.mtimeMs - a.stats.mtimeMs)) {
      const { file, name, stats } = entry;
      const folder = folders.find((each) => each === entry);
      if (folder && size + folder.bytes <= this.limit) size += folder.bytes;
      else if (folder) this.removeFolder(file);
      if (folder) continue;
      const items = this.itemsOf(name.replace(/\.json$/, ''));
      const added = new Map(
        items?.flatMap(({ sha256, size: each = 0 }) => (sha256 && !kept.has(sha256) ? [[sha256, each] as const] : [])),
      );
      size += [...added.values()].reduce((sum, each) => sum + each, stats.size);
      if (items && size <= this.limit) for (const digest of added.keys()) kept.add(digest);
      else fs.rmSync(file, { force: true });
    }
    for (const { file, name } of blobs) if (!kept.has(name)) fs.rmSync(file, { force: true });
  }

  /** Renamed first, so that no script finds a part of it. Go's module cache, for one, has read-only folders. */
  private removeFolder(folder: string): void {
    const aside = join(makeFolder(join(this.top, 'tmp')), uniqueName());
    fs.renameSync(folder, aside);
    for (const { kind, file } of walk(aside)) if (kind === 'folder') makeWritable(file);
    fs.rmSync(aside, { recursive: true, force: true });
  }

  private async copyOut(item: Item, file: string | Buffer): Promise<boolean> {
    const blob = this.blobFile(item.sha256!);
    try {
      await copy(blob, file, item);
    } catch {
      return false;
    }
    const isSound = (await hashFile(file)) === item.sha256;
    if (!isSound) quietly(() => fs.rmSync(blob, { force: true }));
    return isSound;
  }

  itemsOf(key: string): Item[] | undefined {
    const entry = parseOrNothing(quietly(() => readIfThere(this.entryFile(key))));
    const isSound =
      isRecord(entry) &&
      entry.formatVersion === FORMAT_VERSION &&
      entry.key === key &&
      entry.digest === digestOf(entry.items ?? null);
    return isSound && isSnapshot(entry.items) ? entry.items : undefined;
  }

  private entryFile(key: string): string {
    return join(this.top, 'entries', `${key}.json`);
  }

  private blobFile(digest: string): string {
    return join(this.top, 'blobs', digest.slice(0, 2), digest);
  }
}

/** A small file is copied faster than it could be handed to another thread. */
async function copy(from: fs.PathLike, to: fs.PathLike, { size = 0 }: Item): Promise<void> {
  if (size > 1 << 20) return fs.promises.copyFile(from, to, fs.constants.COPYFILE_FICLONE);
  fs.copyFileSync(from, to);
  await breathe();
}

/** A cache that can only be read still serves. */
function quietly<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}
