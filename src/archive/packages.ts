// The files of an .rpm or a .deb. Each is turned into a tar, which is then unpacked like any other. No script of it runs.
import { createReadStream, createWriteStream, statSync } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import type { Job } from '../events/job.js';
import { makeWritable, removeFile } from '../system/files.js';
import { startTool } from '../system/process.js';
import { damaged } from './decompress.js';
import { headOf, packageKindOf } from './detect.js';
import { Guard, sizeLimit, tooLarge } from './guard.js';
import { partsOfAr } from './parts.js';
import type { UnpackOptions } from './unpack.js';
import { untar } from './untar.js';

export async function unpackPackage(
  job: Job,
  file: string,
  name: string,
  into: string,
  { maxSize }: UnpackOptions,
): Promise<void> {
  const guard = new Guard(name, sizeLimit(statSync(file).size, maxSize));
  const tar = `${into}.payload`;
  try {
    if (packageKindOf(headOf(file)) === 'rpm') await convertRpm(job, file, name, tar, guard.limit);
    else await pipeline(createReadStream(file, dataOfDeb(file, name)), createWriteStream(tar), { signal: job.signal });
    await untar(job, tar, name, into, guard, 'umask');
  } finally {
    removeFile(tar);
  }
  makeWritable(into);
}

/** A .deb is an `ar` archive, whose member data.tar may have any compression. */
function dataOfDeb(file: string, name: string): { start: number; end: number } {
  const [, data] = [...partsOfAr(file)].find(([part, { size }]) => part.startsWith('data.tar') && size > 0) ?? [];
  if (!data) throw damaged(name, 'it has no data.tar, or ends too early');
  return { start: data.start, end: data.start + data.size - 1 };
}

/** Only when it reads its standard input does every release of rpm2archive write to its standard output. */
async function convertRpm(job: Job, file: string, name: string, tar: string, limit: number): Promise<void> {
  const tool = await startTool(job, 'rpm2archive', ['-']);
  async function* limited(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    let size = 0;
    for await (const chunk of chunks) {
      if ((size += chunk.length) > limit) throw tooLarge(name, limit);
      yield chunk;
    }
  }
  try {
    // If it stops reading, its exit status says why.
    pipeline(createReadStream(file), tool.stdin).catch(() => {});
    await pipeline(tool.stdout, limited, createWriteStream(tar), { signal: job.signal });
    const { status, stderr } = await tool.done;
    job.signal.throwIfAborted();
    if (status !== 0) throw damaged(name, stderr.split('\n').at(-1) || 'rpm2archive cannot read it');
  } finally {
    tool.kill();
  }
}
