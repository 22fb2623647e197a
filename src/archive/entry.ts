import { crc32 } from 'node:zlib';
import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import { startTool, type Environment } from '../system/process.js';
import { damaged } from './decompress.js';

/** A member of a zip or 7z archive. */
export interface ArchiveEntry {
  readonly path: string;
  readonly kind: 'file' | 'folder' | 'link';
  /** None where the archive was not made on Unix. */
  readonly mode?: number;
  readonly size: number;
  readonly modified?: Date;
  /** Throws before its end if the checksum is wrong. Read it before asking for the next entry. */
  content(): AsyncGenerator<Buffer>;
}

/** An entry as the archive's index gives it. */
export interface IndexEntry extends Omit<ArchiveEntry, 'content'> {
  readonly crc?: number;
}

export function unsupported(what: string): BuildError {
  return new BuildError('archive-unsupported', what, {
    hint: 'set <extract>false</extract> and unpack it in the build script',
  });
}

export async function* checked(chunks: AsyncIterable<Buffer>, entry: IndexEntry, name: string): AsyncGenerator<Buffer> {
  let sum = 0;
  for await (const chunk of chunks) {
    sum = crc32(chunk, sum);
    yield chunk;
  }
  if (sum !== (entry.crc ?? sum)) throw damaged(name, `the checksum of ${entry.path} is wrong`);
}

/**
 * Entries whose content a program prints, one after another in the order of the index. The program never writes a
 * file, so only the guard decides where a member may land.
 */
export async function* entriesPrintedBy<T extends IndexEntry>(
  job: Job,
  [program, ...args]: readonly [string, ...string[]],
  env: Environment,
  index: readonly T[],
  name: string,
): AsyncGenerator<T & ArchiveEntry> {
  const tool = await startTool(job, program, args, { input: '', env });
  const output = tool.stdout[Symbol.asyncIterator]() as AsyncIterator<Buffer, undefined>;
  let held: Buffer = Buffer.alloc(0);
  const failure = async (): Promise<BuildError> => {
    const { stderr } = await tool.done;
    job.signal.throwIfAborted();
    return damaged(name, stderr.split('\n')[0] || `${program} cannot read it`);
  };
  async function* take(size: number): AsyncGenerator<Buffer> {
    for (let left = size; left > 0;) {
      const chunk = held.length > 0 ? held : (await output.next()).value;
      if (!chunk) throw await failure();
      held = chunk.subarray(left);
      yield chunk.subarray(0, left);
      left -= chunk.length;
    }
  }
  try {
    for (const entry of index) yield { ...entry, content: () => checked(take(entry.size), entry, name) };
    if (held.length > 0 || !(await output.next()).done) throw damaged(name, 'it holds more than its index says');
    // Status 1 is a warning to both unzip and 7-Zip, such as for bytes around the archive.
    if ((await tool.done).status > 1) throw await failure();
  } finally {
    tool.kill();
  }
}
