import { chmodSync, linkSync, lutimesSync, mkdirSync, symlinkSync } from 'node:fs';
import { posix } from 'node:path';
import type { Job } from '../events/job.js';
import { hashEntry } from '../system/hash.js';
import { isPlainRelative } from '../system/paths.js';
import { isRecord } from '../system/stored.js';
import { firstNames, inodeOf, linkTarget, modeOf, onDisk, type Entry } from '../system/tree.js';

/** A file, folder or link as data, its content named by digest. Parents come before their contents. */
export interface Item {
  readonly path: string;
  readonly kind: 'file' | 'folder' | 'link';
  readonly mode: number;
  readonly mtimeMs: number;
  readonly sha256?: string;
  readonly size?: number;
  readonly target?: string;
  /** For a hard link, the earlier file that it is another name of. A reader that passes over this makes a copy. */
  readonly sameAs?: string;
}

/** A place that keeps trees by key: the local cache, or a remote one. */
export interface Store {
  readonly name: string;
  readonly isReadOnly?: boolean;
  /** The items of a stored tree, with the text of one small file among them. */
  peek(key: string, path: string, job: Job): Promise<{ items: readonly Item[]; text: string } | undefined>;
  restore(key: string, into: string, job: Job): Promise<readonly Item[] | undefined>;
  store(key: string, items: readonly Item[], fileOf: (item: Item) => string, job: Job): Promise<void>;
}

/** None if a tree holds a pipe, socket or device. Hard links are kept among the entries that have one `linkScopeOf`. */
export async function snapshotOf(
  entries: readonly Entry[],
  linkScopeOf?: (entry: Entry) => string,
): Promise<Item[] | undefined> {
  const items: Item[] = [];
  const firstOf = firstNames();
  for (const entry of entries) {
    const { path, kind, stats } = entry;
    if (kind === 'special') return undefined;
    const inode = linkScopeOf && inodeOf(entry) && `${linkScopeOf(entry)} ${inodeOf(entry)}`;
    const content =
      kind === 'file'
        ? { sha256: await hashEntry(entry), size: stats.size, sameAs: firstOf(path, inode) }
        : kind === 'link'
          ? { target: linkTarget(entry) }
          : {};
    items.push({ path, kind, mode: modeOf(entry), mtimeMs: stats.mtimeMs, ...content });
  }
  return items;
}

/** Each item lies in a folder that the list has made, so none can be written through a link or outside the top. */
export function isSnapshot(items: unknown): items is Item[] {
  const folders = new Set(['.']);
  const seen = new Set<string>();
  const digests = new Map<unknown, unknown>();
  const isItem = (item: unknown): boolean => {
    if (
      !isRecord(item) ||
      typeof item.path !== 'string' ||
      typeof item.mode !== 'number' ||
      typeof item.mtimeMs !== 'number'
    )
      return false;
    const { path, kind } = item;
    if (
      !isPlainRelative(path) ||
      posix.normalize(path) !== path ||
      /^\.?$|\/$/.test(path) ||
      seen.has(path) ||
      !folders.has(posix.dirname(path))
    )
      return false;
    if (item.sameAs !== undefined && (kind !== 'file' || digests.get(item.sameAs) !== item.sha256)) return false;
    if (kind === 'file') digests.set(path, item.sha256);
    seen.add(path);
    if (kind === 'folder') folders.add(path);
    return (
      kind === 'folder' ||
      (kind === 'link' && typeof item.target === 'string') ||
      (kind === 'file' && /^[\da-f]{64}$/.test(String(item.sha256)))
    );
  };
  return Array.isArray(items) && items.every(isItem);
}

/** Fills an empty folder. `writeFiles` makes every file, and must have checked each against its digest. */
export async function materialise(
  items: readonly Item[],
  into: string,
  writeFiles: (files: readonly (Item & { file: string | Buffer })[]) => Promise<void>,
): Promise<void> {
  const placed = items.map((item) => ({ ...item, file: onDisk(`${into}/${item.path}`) }));
  for (const { kind, file } of placed) if (kind === 'folder') mkdirSync(file);
  await writeFiles(placed.filter(({ kind, sameAs }) => kind === 'file' && sameAs === undefined));
  for (const { file, sameAs } of placed) if (sameAs !== undefined) linkSync(onDisk(`${into}/${sameAs}`), file);
  for (const { kind, file, target } of placed) if (kind === 'link') symlinkSync(onDisk(target!), file);
  for (const { kind, file, mode, mtimeMs } of placed.reverse()) {
    lutimesSync(file, mtimeMs / 1000, mtimeMs / 1000);
    if (kind !== 'link') chmodSync(file, mode);
  }
}
