import { createReadStream } from 'node:fs';
import { BuildError, codeOf, messageOf } from '../events/error.js';
import type { Job } from '../events/job.js';
import { startTool } from '../system/process.js';
import { compressionOf, headOf, isTarHeader, isZip } from './detect.js';

const CHUNK = 256 * 1024;

export function damaged(name: string, why: string): BuildError {
  return new BuildError('archive-damaged', `${name} is truncated or corrupt: ${why}`, {
    hint: 'if upstream has mended it, `buildcreator update` fetches it again',
  });
}

/** A file's bytes, decompressed by what they are, whatever the name says. Damage throws before the end. */
export async function* decompressed(job: Job, file: string, name: string): AsyncGenerator<Buffer> {
  const compression = compressionOf(headOf(file));
  if (compression === undefined) yield* createReadStream(file, { highWaterMark: CHUNK });
  else if (compression === 'gzip') yield* gunzipped(file, name);
  else {
    const tool = await startTool(
      job,
      compression,
      [
        '-dcq',
        ...(compression === 'zstd' ? ['--long=31', '-f'] : compression === 'xz' ? ['-T0', '-Q'] : []),
        '--',
        file,
      ],
      { input: '' },
    );
    try {
      yield* tool.stdout;
      const exit = await tool.done;
      job.signal.throwIfAborted();
      if (exit.status !== 0)
        throw damaged(
          name,
          exit.stderr.trim().split('\n')[0]?.replaceAll(file, name) || `${compression} cannot read it`,
        );
    } finally {
      tool.kill();
    }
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
  return isZip(head) || isTarHeader(compressionOf(head) ? await decompressedHead(job, file, name) : head);
}
