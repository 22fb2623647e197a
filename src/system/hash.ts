import type { Hash } from 'node:crypto';
import { closeSync, openSync, readSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { readPart, readSmall } from './files.js';
import { breathe, needsBreath } from './interrupt.js';
import { firstNames, inodeOf, isExecutable, linkTarget, modeOf, type Entry } from './tree.js';

/** Loaded on first use, which reading a config seldom reaches. */
const newHash = (): Hash => process.getBuiltinModule('node:crypto').createHash('sha256');

export function sha256(data: string | Uint8Array): string {
  return process.getBuiltinModule('node:crypto').hash('sha256', data);
}

export function digestOf(data: unknown): string {
  return sha256(JSON.stringify(data));
}

let block: Buffer | undefined;

export async function hashFile(file: string | Buffer, onData?: (data: Buffer) => void): Promise<string> {
  block ??= Buffer.allocUnsafe(1 << 20);
  const hash = newHash();
  const fd = openSync(file, 'r');
  try {
    for (let size; (size = readSync(fd, block)) > 0; await breathe()) {
      hash.update(block.subarray(0, size));
      onData?.(block.subarray(0, size));
    }
  } finally {
    closeSync(fd);
  }
  return hash.digest('hex');
}

/**
 * How much longer a second write could leave this file's times as they are: one tick of the kernel's clock, or of a
 * file system that keeps whole seconds. Until then the times say nothing about the content.
 */
function unsettledFor({ stats }: Entry, now = Date.now()): number {
  return stats.ctimeMs + (stats.ctimeMs % 1000 === 0 ? 2000 : 15) - now;
}

/** By inode. `head` is its first four bytes. */
const remembered = new Map<number, { stats: Entry['stats']; digest: string; head: number }>();

function recalled({ stats }: Entry): ReturnType<typeof remembered.get> {
  const known = remembered.get(stats.ino);
  const { dev, size, mtimeMs, ctimeMs } = known?.stats ?? {};
  const isSame = dev === stats.dev && size === stats.size && mtimeMs === stats.mtimeMs && ctimeMs === stats.ctimeMs;
  return isSame ? known : undefined;
}

/** A file's sha256. Within a process each version of a file is read once, however many records need it, unless `onData` has to see it. */
export async function hashEntry(entry: Entry, onData?: (data: Buffer) => void): Promise<string> {
  const { file, stats } = entry;
  const known = recalled(entry);
  if (known && !onData) return known.digest;
  if (stats.size > 1 << 20) await settle([entry]);
  else if (needsBreath()) await breathe();
  const settled = unsettledFor(entry) < 0;
  let head: number | undefined;
  const hear = (data: Buffer): void => {
    head ??= headIn(data);
    onData?.(data);
  };
  const whole = readSmall(file, stats.size);
  if (whole?.length) hear(whole);
  const digest = whole ? sha256(whole) : await hashFile(file, hear);
  if (remembered.size > 200_000) remembered.clear();
  // A number that large is not exact, and could be that of two files.
  if (settled && Number.isSafeInteger(stats.ino)) remembered.set(stats.ino, { stats, digest, head: head ?? 0 });
  return digest;
}

const headIn = (data: Buffer): number => (data.length < 4 ? 0 : data.readInt32BE(0));

/** A file's first four bytes as a number. One that has been hashed is not read again. */
export const headOf = (entry: Entry): number => recalled(entry)?.head ?? headIn(readPart(entry.file, 0, 4));

/** Whether two are of one kind, and have the same content or target. */
export async function holdsSame(one: Entry, other: Entry): Promise<boolean> {
  if (one.kind !== other.kind || one.kind === 'folder') return one.kind === other.kind;
  if (one.kind === 'link') return linkTarget(one) === linkTarget(other);
  return one.stats.size === other.stats.size && (await hashEntry(one)) === (await hashEntry(other));
}

export async function settle(entries: readonly Entry[]): Promise<void> {
  const now = Date.now();
  const wait = entries.reduce((most, entry) => Math.max(most, unsettledFor(entry, now)), -1);
  if (wait >= 0 && wait <= 20) await sleep(wait + 2);
}

const treeLine = (kind: string, path: string, mode: number, content: string): string =>
  `${JSON.stringify([kind, path, mode, content])}\n`;

/** A digest of names, content and either every mode bit or just the one that git keeps. `linked` is `all` and the hard links. */
export async function hashTree(
  entries: Iterable<Entry>,
  modes: 'all' | 'linked' | 'executable' = 'all',
): Promise<string> {
  const [hash, firstOf] = [newHash(), firstNames()];
  let lines = '';
  for (const entry of entries) {
    const { kind, path } = entry;
    if (needsBreath()) await breathe();
    const content =
      kind === 'file'
        ? (recalled(entry)?.digest ?? (await hashEntry(entry)))
        : kind === 'link'
          ? linkTarget(entry)
          : '';
    const mode =
      kind === 'link' ? 0 : modes !== 'executable' ? modeOf(entry) : Number(kind === 'file' && isExecutable(entry));
    lines += treeLine(kind, path, mode, content);
    const first = modes === 'linked' ? firstOf(path, inodeOf(entry)) : undefined;
    if (first !== undefined) lines += treeLine('hard link', path, 0, first);
    if (lines.length < 1 << 16) continue;
    hash.update(lines);
    lines = '';
  }
  return hash.update(lines).digest('hex');
}

/** A digest of names, inodes, sizes and times, which changes whenever content does. None while a file is too new. */
export function fingerprint(entries: Iterable<Entry>): string | undefined {
  const lines: string[] = [];
  const numbers: number[] = [];
  const now = Date.now();
  for (const entry of entries) {
    const { mode, ino, size, mtimeMs, ctimeMs } = entry.stats;
    if (entry.kind !== 'folder' && unsettledFor(entry, now) >= 0) return undefined;
    lines.push(entry.path);
    if (entry.kind === 'folder') numbers.push(mode, 0, 0, 0, 0);
    else numbers.push(mode, ino, size, mtimeMs, ctimeMs);
  }
  return newHash().update(lines.join('\0')).update(new Float64Array(numbers)).digest('hex');
}

/** A tree's digest, with what lets a later run confirm it without reading the files. */
export interface Seal {
  readonly digest: string;
  readonly fingerprint?: string;
  /** The digest covers hard links. */
  readonly modes?: 'linked';
}

export async function sealOf(entries: readonly Entry[], modes?: Seal['modes']): Promise<Seal> {
  if (entries.length > 100 || entries.some((entry) => entry.stats.size > 1 << 20)) await settle(entries);
  return { fingerprint: fingerprint(entries), digest: await hashTree(entries, modes), modes };
}

/** `entriesOf` may walk a folder. Holding all its entries at once would keep the garbage collector busy. */
export async function isIntact(entriesOf: () => Iterable<Entry>, seal: Seal): Promise<boolean> {
  if (seal.fingerprint !== undefined && seal.fingerprint === fingerprint(entriesOf())) return true;
  return (await hashTree(entriesOf(), seal.modes)) === seal.digest;
}
