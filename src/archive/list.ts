import { appendFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import type { Job } from '../events/job.js';
import { decompressed } from './decompress.js';
import { headOf, isZip } from './detect.js';
import { TarHeaders } from './tar-headers.js';

export interface ListedEntry {
  readonly path: string;
  readonly kind: 'file' | 'folder' | 'link';
  readonly mode: number;
  readonly size: number;
  readonly target?: string;
  /** Where its content has been put, if that was wanted. */
  hostPath?: string;
}

const HEAD = 8;

/**
 * The members of a tar or zip. The content of those that `isWanted` picks by their first bytes goes into `folder`, under
 * numbers, so no name or link in the archive decides where anything is written.
 */
export async function listArchive(
  job: Job,
  { file, name }: { file: string; name: string },
  folder: string,
  isWanted: (path: string, head: Buffer) => boolean,
): Promise<ListedEntry[]> {
  const entries = new Map<string, ListedEntry>();
  const plain = (path: string): string => posix.join('/', path, '.').slice(1);
  let taken = 0;
  /** Returns what takes the entry's content, and passes over any padding. */
  const add = (entry: ListedEntry): ((chunk: Buffer) => void) => {
    if (entry.path !== '') entries.set(entry.path, entry);
    let [left, head]: [number, Buffer | undefined] = [entry.size, Buffer.alloc(0)];
    return (chunk) => {
      let data = chunk.subarray(0, left);
      left -= data.length;
      if (head) {
        data = head = Buffer.concat([head, data]);
        if (head.length < HEAD && left > 0) return;
        if (isWanted(entry.path, head)) entry.hostPath = join(folder, String(taken++));
        head = undefined;
      }
      if (entry.hostPath) appendFileSync(entry.hostPath, data);
    };
  };
  if (isZip(headOf(file))) {
    const { zipEntries } = await import('./zip-entries.js');
    for await (const entry of zipEntries(file, name, job)) {
      const { kind, mode = 0o644, size } = entry;
      const parts: Buffer[] = [];
      if (kind === 'link') for await (const chunk of entry.content()) parts.push(chunk);
      const target = kind === 'link' ? Buffer.concat(parts).toString() : undefined;
      const take = add({ path: plain(entry.path), kind, mode, size: kind === 'file' ? size : 0, target });
      if (kind === 'file') for await (const chunk of entry.content()) take(chunk);
    }
    return [...entries.values()];
  }
  let take: ((chunk: Buffer) => void) | undefined;
  const headers = new TarHeaders(
    name,
    ({ path, kind, size, target }, details) => {
      const first = kind === 'hard link' && entries.get(plain(target!));
      if (first) entries.set(plain(path), { ...first, path: plain(path) });
      const { mode, type } = details();
      const isListed = kind !== 'hard link' && kind !== 'device' && type !== 'S';
      take = isListed ? add({ path: plain(path), kind, mode, size: kind === 'file' ? size : 0, target }) : undefined;
    },
    (chunk) => take?.(chunk),
  );
  for await (const chunk of decompressed(job, file, name)) {
    job.signal.throwIfAborted();
    headers.write(chunk);
  }
  return [...entries.values()];
}
