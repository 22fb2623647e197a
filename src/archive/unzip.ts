import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import type { Job } from '../events/job.js';
import { lookAt, makeFolder, writeAll } from '../system/files.js';
import { damaged } from './decompress.js';
import type { Guard } from './guard.js';
import { zipEntries, type ZipEntry } from './zip-entries.js';

export async function unzip(job: Job, file: string, name: string, into: string, guard: Guard): Promise<void> {
  const folders: ZipEntry[] = [];
  for await (const entry of zipEntries(file, name)) {
    job.signal.throwIfAborted();
    if (entry.kind === 'link' && entry.size > 4096) throw damaged(name, `the link ${entry.path} is too long`);
    const target = entry.kind === 'link' ? (await buffer(entry.content())).toString() : undefined;
    guard.admit({ ...entry, target });
    const path = join(into, entry.path);
    makeFolder(entry.kind === 'folder' ? path : dirname(path));
    if (entry.kind === 'folder') {
      folders.push(entry);
      continue;
    }
    if (lookAt(path)?.isDirectory()) throw damaged(name, `${entry.path} is both a file and a folder`);
    if (lookAt(path)) {
      job.warn({ code: 'archive-overlap', message: `${name} holds ${entry.path} twice; the later one is kept` });
      fs.unlinkSync(path);
    }
    if (target === undefined) await writeFile(entry, path);
    else fs.symlinkSync(target, path);
  }
  // Last, and innermost first: filling a folder changes its time, and its mode may forbid it.
  for (const entry of folders.sort((a, b) => b.path.length - a.path.length)) finish(entry, join(into, entry.path));
}

async function writeFile(entry: ZipEntry, path: string): Promise<void> {
  const fd = fs.openSync(path, 'wx');
  try {
    for await (const chunk of entry.content()) writeAll(fd, chunk);
  } finally {
    fs.closeSync(fd);
  }
  finish(entry, path);
}

function finish({ modified, mode }: ZipEntry, path: string): void {
  fs.utimesSync(path, modified, modified);
  if (mode !== undefined) fs.chmodSync(path, mode);
}
