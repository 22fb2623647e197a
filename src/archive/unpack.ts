import { chmodSync, closeSync, openSync, statSync, utimesSync } from 'node:fs';
import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import { makeWritable, writeAll } from '../system/files.js';
import { onDisk } from '../system/tree.js';
import { decompressed } from './decompress.js';
import { COMPRESSED_ENDING, compressionOf, headOf, isSevenZip, isTarHeader, isWebPage, isZip } from './detect.js';
import type { ArchiveEntry } from './entry.js';
import { Guard, sizeLimit, tooLarge } from './guard.js';
import { untar } from './untar.js';
import { zipSpan } from './zip-span.js';

export interface UnpackOptions {
  readonly maxSize?: number;
  /** By default a tar's modes pass through the umask, as they do for any user but root. */
  readonly modes?: 'umask' | 'exact';
}

/** Unpacks into an empty folder, which the caller throws away if this fails. `name` is for messages. */
export async function unpack(
  job: Job,
  file: string,
  name: string,
  into: string,
  { maxSize, modes = 'umask' }: UnpackOptions = {},
): Promise<void> {
  const head = headOf(file);
  if (isWebPage(head))
    throw new BuildError('web-page', `${name} is a web page, not an archive`, {
      hint: 'fetch the archive itself, not the page that offers it',
    });
  const guard = new Guard(name, sizeLimit(statSync(file).size, maxSize));
  let entries: AsyncIterable<ArchiveEntry> | undefined;
  if (isSevenZip(head)) entries = (await import('./seven-zip.js')).sevenZipEntries(job, file, name);
  else if (isZip(head) || endsAsZip(file, name))
    entries = (await import('./zip-entries.js')).zipEntries(file, name, job);
  if (entries) await (await import('./write-entries.js')).writeEntries(job, entries, name, into, guard);
  else await untar(job, file, name, into, guard, modes);
  makeWritable(into);
}

/** A zip behind a program or script. A tar may end with a zip too, which is only its last member. */
export function endsAsZip(file: string, name: string): boolean {
  const head = headOf(file);
  return !/\.tar$/i.test(name) && !isTarHeader(head) && !compressionOf(head) && zipSpan(file) !== undefined;
}

/** Decompresses a file that holds no archive. As with gunzip, it loses its ending and keeps its mode and time. Returns its path. */
export async function decompressInto(
  job: Job,
  file: string,
  name: string,
  into: string,
  { maxSize }: UnpackOptions,
): Promise<string> {
  const { size, mode, mtime } = statSync(file);
  const limit = sizeLimit(size, maxSize);
  const path = `${into}/${name.replace(COMPRESSED_ENDING, '')}`;
  const target = onDisk(path);
  const fd = openSync(target, 'wx');
  try {
    let written = 0;
    for await (const chunk of decompressed(job, file, name)) {
      job.signal.throwIfAborted();
      if ((written += chunk.length) > limit) throw tooLarge(name, limit);
      writeAll(fd, chunk);
    }
  } finally {
    closeSync(fd);
  }
  chmodSync(target, mode & 0o777);
  utimesSync(target, mtime, mtime);
  return path;
}
