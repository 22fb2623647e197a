import { closeSync, createReadStream, fstatSync, openSync, readSync, rmSync, statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { BuildError, codeOf, messageOf } from '../events/error.js';
import type { Job } from '../events/job.js';
import { startTool, toolFailure, type Running } from '../system/process.js';
import { compressionOf, headOf, isSevenZip, isTarHeader, isZip } from './detect.js';
import { tooLarge } from './guard.js';

const CHUNK = 256 * 1024;

export function damaged(name: string, why: string): BuildError {
  return new BuildError('archive-damaged', `${name} is truncated or corrupt: ${why}`, {
    hint: 'if upstream has mended it, `buildcreator update` fetches it again',
  });
}

/** More threads would take memory by the size of the file's blocks. */
const COMMANDS = {
  xz: ['xz', '-dcq', '-T1', '-Q'],
  lzma: ['xz', '-dcq', '-T1', '-Q', '--format=lzma'],
  bzip2: ['bzip2', '-dcq'],
  zstd: ['zstd', '-dcq', '--long=31', '-f'],
  lzip: ['lzip', '-dc'],
  lzop: ['lzop', '-dcq'],
  compress: ['gzip', '-dcq'],
} as const;

/** Above this, the disk that a spool takes costs more than the time that it saves. */
const LARGEST_SPOOLED = 64 << 20;

/** A new file for a decompressor to write to, and the most that it may grow to. A chunk read from it is overwritten three chunks later. */
export interface Spool {
  readonly file: string;
  readonly limit: number;
}

/** A file's bytes, decompressed by what they are, whatever the name says. Damage throws before the end. */
export async function* decompressed(job: Job, file: string, name: string, spool?: Spool): AsyncGenerator<Buffer> {
  const compression = compressionOf(headOf(file));
  if (compression === undefined) yield* createReadStream(file, { highWaterMark: CHUNK });
  else if (compression === 'gzip') yield* gunzipped(file, name);
  else yield* throughProgram(job, compression, file, name, spool);
}

async function* throughProgram(
  job: Job,
  compression: keyof typeof COMMANDS,
  file: string,
  name: string,
  spool?: Spool,
): AsyncGenerator<Buffer> {
  const [program, ...options] = COMMANDS[compression];
  const outputFile = spool && statSync(file).size <= LARGEST_SPOOLED ? spool.file : undefined;
  const tool = await startTool(job, program, [...options, '--', file], { input: '', outputFile });
  try {
    yield* outputFile ? follow(spool!, tool, name) : tool.stdout;
    const exit = await tool.done;
    job.signal.throwIfAborted();
    if (/No space left|quota exceeded/i.test(exit.stderr)) throw toolFailure(program, exit);
    if (exit.status !== 0)
      throw damaged(name, exit.stderr.trim().split('\n')[0]?.replaceAll(file, name) || `${program} cannot read it`);
  } finally {
    tool.kill();
  }
}

/**
 * Reads a file while a program writes it. The decompressor is the slowest link of an unpacking, and behind a pipe it
 * would stand still whenever this process is busy with another source.
 */
async function* follow({ file, limit }: Spool, tool: Running, name: string): AsyncGenerator<Buffer> {
  let hasExited = false;
  void tool.exited.then(() => (hasExited = true));
  const fd = openSync(file, 'r');
  rmSync(file);
  const buffers = [1, 2, 3].map(() => Buffer.allocUnsafe(4 * CHUNK));
  try {
    for (let done = 0; ;) {
      const [isWhole, { size }] = [hasExited, fstatSync(fd)];
      // Headers and padding are not content, so the guard has the last word on what is near the limit.
      if (size > 2 * limit + (16 << 20)) throw tooLarge(name, limit);
      if (isWhole && done === size) return;
      if (!isWhole && size - done < CHUNK) await Promise.race([sleep(5), tool.exited]);
      else {
        const chunk = buffers.shift()!;
        buffers.push(chunk);
        const read = readSync(fd, chunk, 0, Math.min(size - done, chunk.length), done);
        done += read;
        yield chunk.subarray(0, read);
      }
    }
  } finally {
    closeSync(fd);
  }
}

async function* gunzipped(file: string, name: string): AsyncGenerator<Buffer> {
  const { createGunzip } = await import('node:zlib');
  const input = createReadStream(file, { highWaterMark: CHUNK });
  const gunzip = createGunzip({ chunkSize: CHUNK });
  input.on('error', (error) => gunzip.destroy(error)).pipe(gunzip);
  try {
    yield* gunzip;
  } catch (error) {
    throw codeOf(error)?.startsWith('Z_') ? damaged(name, messageOf(error)) : error;
  } finally {
    input.destroy();
  }
}

export async function decompressedHead(job: Job, file: string, name: string): Promise<Buffer> {
  let head = Buffer.alloc(0);
  for await (const chunk of decompressed(job, file, name)) {
    head = Buffer.concat([head, chunk.subarray(0, 1024)]);
    if (head.length >= 1024) break;
  }
  return head;
}

/** By content alone. */
export async function isArchive(job: Job, file: string, name: string): Promise<boolean> {
  const head = headOf(file);
  return (
    isZip(head) || isSevenZip(head) || isTarHeader(compressionOf(head) ? await decompressedHead(job, file, name) : head)
  );
}
