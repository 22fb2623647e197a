import { closeSync, openSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { basename } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { ARCHIVE_ENDINGS } from '../config/elements.js';
import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import { writeAll } from '../system/files.js';
import { startTool, toolFailure } from '../system/process.js';
import { linkTarget, modeOf, onDisk, type Entry } from '../system/tree.js';
import { gzipped } from './deflate.js';
import type { Packed } from './packed.js';
import { tarBlocks } from './write-tar.js';
import { writeZip } from './write-zip.js';

export function checkPackable(
  path: string,
  kind: Entry['kind'],
  target = '',
): asserts kind is Exclude<Entry['kind'], 'special'> {
  if (kind !== 'special' && typeof onDisk(path + target) === 'string') return;
  const why = kind === 'special' ? 'is not a file, folder or link' : 'has a name that is not UTF-8';
  throw new BuildError('cannot-pack', `${path} ${why}`, { hint: 'remove or rename it before it is packed' });
}

/** A member as it is on disk, less its owner. Hard links become copies, so that equal content gives equal bytes. */
export function exactly(entry: Entry, path: string): Packed {
  const { kind, file, stats } = entry;
  const target = kind === 'link' ? linkTarget(entry) : undefined;
  checkPackable(path, kind, target);
  return {
    path,
    kind,
    file,
    target,
    size: kind === 'file' ? stats.size : 0,
    mode: modeOf(entry),
    time: Math.floor(stats.mtimeMs) / 1000,
  };
}

/** xz writes other headers with one thread than with several, so it always gets two or more. */
const COMPRESSORS = {
  xz: ['-6', `-T${Math.max(2, Math.min(8, availableParallelism()))}`, '--block-size=24MiB', '--no-adjust', '-c'],
  zstd: ['-10', '-T0', '-q', '-c'],
};

/** Writes `file` in the format that `name` ends in. */
export async function pack(job: Job, members: Iterable<Packed>, name: string, file: string): Promise<void> {
  const endings = ARCHIVE_ENDINGS.filter((ending) => /tar|tgz|zip/.test(ending));
  if (!endings.some((ending) => name.endsWith(ending)))
    throw new BuildError('bad-value', `${basename(name)} is no kind of archive that can be packed`, {
      hint: `end the name in ${endings.join(', ')}`,
    });
  const fd = openSync(file, 'w');
  const save = async (chunks: AsyncIterable<Buffer>): Promise<void> => {
    for await (const chunk of chunks) {
      job.signal.throwIfAborted();
      writeAll(fd, chunk);
    }
  };
  try {
    if (name.endsWith('.zip')) await writeZip(members, fd, job.signal);
    else if (name.endsWith('.tar')) await save(tarBlocks(members));
    else if (name.endsWith('gz')) await save(gzipped(tarBlocks(members)));
    else {
      const program = name.endsWith('.xz') ? 'xz' : 'zstd';
      const tool = await startTool(job, program, COMPRESSORS[program]);
      const results = await Promise.allSettled([pipeline(tarBlocks(members), tool.stdin), save(tool.stdout)]);
      const exit = await tool.done;
      if (exit.status !== 0 && exit.status < 128) throw toolFailure(program, exit);
      for (const result of results.reverse()) if (result.status === 'rejected') throw result.reason;
      if (exit.status !== 0) throw toolFailure(program, exit);
    }
  } finally {
    closeSync(fd);
  }
}
