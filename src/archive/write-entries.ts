import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import type { Job } from '../events/job.js';
import { lookAt, writeAll } from '../system/files.js';
import { nameFromBytes, onDisk } from '../system/tree.js';
import { damaged } from './decompress.js';
import type { ArchiveEntry } from './entry.js';
import type { Guard } from './guard.js';

export async function writeEntries(
  job: Job,
  entries: AsyncIterable<ArchiveEntry>,
  name: string,
  into: string,
  guard: Guard,
): Promise<void> {
  const folders = new Map<string, ArchiveEntry>();
  for await (const entry of entries) {
    job.signal.throwIfAborted();
    const target = entry.kind === 'link' ? await targetOf(entry, name) : undefined;
    const place = join(into, guard.admit({ ...entry, target }));
    const path = onDisk(place);
    fs.mkdirSync(onDisk(dirname(place)), { recursive: true });
    const existing = lookAt(path);
    if (existing && existing.isDirectory() !== (entry.kind === 'folder'))
      throw damaged(name, `${entry.path} is both a file and a folder`);
    if (entry.kind === 'folder') {
      if (!existing) fs.mkdirSync(path);
      folders.set(place, entry);
      continue;
    }
    if (existing) {
      job.warn({ code: 'archive-overlap', message: `${name} holds ${entry.path} twice; the later one is kept` });
      fs.unlinkSync(path);
    }
    if (target === undefined) await writeFile(entry, path);
    else fs.symlinkSync(onDisk(target), path);
  }
  // Last, and innermost first: filling a folder changes its time, and its mode may forbid it.
  for (const [place, entry] of [...folders].sort(([a], [b]) => b.length - a.length)) finish(entry, onDisk(place));
}

async function targetOf(entry: ArchiveEntry, name: string): Promise<string> {
  const target = entry.size > 4096 ? '' : nameFromBytes(await buffer(entry.content()));
  if (target === '' || target.includes('\0')) throw damaged(name, `the link ${entry.path} has no usable target`);
  return target;
}

async function writeFile(entry: ArchiveEntry, path: fs.PathLike): Promise<void> {
  const fd = fs.openSync(path, 'wx');
  try {
    for await (const chunk of entry.content()) writeAll(fd, chunk);
  } finally {
    fs.closeSync(fd);
  }
  finish(entry, path);
}

function finish({ modified, mode }: ArchiveEntry, path: fs.PathLike): void {
  if (modified) fs.utimesSync(path, modified, modified);
  if (mode !== undefined) fs.chmodSync(path, mode);
}
