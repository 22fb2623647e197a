import fs from 'node:fs';
import { homedir } from 'node:os';
import { dirname, isAbsolute, join } from 'node:path';
import type { Job } from '../events/job.js';
import { sizeText } from '../events/wording.js';
import {
  isWritable,
  lookAt,
  makeFolder,
  quietly,
  removeFile,
  removeTrees,
  uniqueName,
  writeWhole,
} from '../system/files.js';
import { digestOf, hashFile, sha256 } from '../system/hash.js';
import { copyContent } from '../system/place.js';
import { breathe } from '../system/interrupt.js';
import { isRecord, parseOrNothing, readIfThere } from '../system/stored.js';
import { namesIn, onDisk } from '../system/tree.js';
import { CacheFolders, type CacheFolder } from './cache-folders.js';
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

const sumOf = (all: readonly { bytes: number }[]): number => all.reduce((sum, { bytes }) => sum + bytes, 0);

/**
 * Trees by key, their files by digest. It needs no lock: every write is a rename, and every read is checked, so
 * whatever another run has removed or a disk has damaged is a miss.
 */
export class Cache {
  readonly name = 'the cache';
  readonly folders: CacheFolders;
  private readonly top: string;
  private hasGrown = false;

  constructor(
    folder: string,
    private readonly limit: number,
  ) {
    this.top = join(folder, `v${FORMAT_VERSION}`);
    this.folders = new CacheFolders(this.top);
  }

  has(key: string): boolean {
    return quietly(() => lookAt(this.entryFile(key))) !== undefined;
  }

  peek(key: string, path: string): Promise<{ items: readonly Item[]; text: string } | undefined> {
    const items = this.itemsOf(key);
    const digest = items?.find((item) => item.path === path)?.sha256;
    const text = digest && quietly(() => readIfThere(this.blobFile(digest)));
    return Promise.resolve(text && sha256(text) === digest ? { items: items, text } : undefined);
  }

  /** Whether so many bytes could be stored. */
  hasRoomFor(bytes: number): boolean {
    return bytes <= this.limit && (quietly(() => isWritable(makeFolder(join(this.top, 'tmp')))) ?? false);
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
        await breathe();
        await copyContent(onDisk(fileOf(item)), partial, item.size!);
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

  /** Ends a run's use of the cache, and brings that down to its size. */
  async trim(job: Job): Promise<void> {
    const { hasGrown, folders } = this;
    const wasUsed = hasGrown || folders.isAnyUsed;
    folders.letGo();
    if (!wasUsed || job.signal.aborted || !this.hasRoomFor(0)) return;
    const all = folders.list(job);
    if (hasGrown || all.some(({ isNewlyMeasured }) => isNewlyMeasured) || sumOf(all) > this.limit) this.evict(job, all);
    // A file there may be one that another run is storing. A folder has been evicted, perhaps by a run that was killed.
    const waste = this.listing('tmp').filter(
      ({ stats }) => stats.isDirectory() || Date.now() - stats.mtimeMs > ABANDONED_MS,
    );
    await removeTrees(
      job,
      waste.map(({ file }) => file),
    );
  }

  /** Evicts the entries and `<cache>` folders that were used longest ago until the rest fit, then the files that no entry names. */
  private evict(job: Job, folders: readonly CacheFolder[]): void {
    const entries = this.listing('entries');
    const blobs = this.listing('blobs').flatMap(({ name }) => this.listing(join('blobs', name)));
    if (sumOf([...entries, ...blobs, ...folders]) <= this.limit) return;
    const kept = new Set<string>();
    let size = sumOf(folders.filter(({ isHeld }) => isHeld));
    const others = [...entries, ...folders.filter(({ isHeld }) => !isHeld)];
    for (const each of others.sort((a, b) => b.usedMs - a.usedMs)) {
      if ('file' in each) {
        const items = this.itemsOf(each.name.replace(/\.json$/, ''));
        const added = new Map(
          items?.flatMap(({ sha256, size: bytes = 0 }) =>
            sha256 && !kept.has(sha256) ? [[sha256, bytes] as const] : [],
          ),
        );
        const bytes = [...added.values()].reduce((sum, one) => sum + one, each.bytes);
        if (items && size + bytes <= this.limit) {
          size += bytes;
          for (const digest of added.keys()) kept.add(digest);
        } else removeFile(each.file);
      } else if (size + each.bytes <= this.limit || !this.folders.evict(each.name, join(this.top, 'tmp')))
        size += each.bytes;
      else if (each.bytes > this.limit)
        job.warn({
          code: 'cache',
          message: `the <cache> folder ${each.name} was emptied: it held ${sizeText(each.bytes)}, and the whole cache may hold ${sizeText(this.limit)}`,
          hint: 'allow more with --cache-size',
        });
    }
    for (const { file, name } of blobs) if (!kept.has(name)) removeFile(file);
  }

  private listing(path: string): { file: string; name: string; stats: fs.Stats; bytes: number; usedMs: number }[] {
    const folder = join(this.top, path);
    return (quietly(() => namesIn(folder)) ?? []).flatMap((name) => {
      const [file, stats] = [join(folder, name), lookAt(join(folder, name))];
      return stats ? { file, name, stats, bytes: stats.size, usedMs: stats.mtimeMs } : [];
    });
  }

  private async copyOut(item: Item, file: string | Buffer): Promise<boolean> {
    const blob = this.blobFile(item.sha256!);
    try {
      await copyContent(blob, file, item.size ?? 0);
    } catch (error) {
      if ((error as Error).name === 'AbortError') throw error;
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
