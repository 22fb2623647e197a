import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { sha256 } from '../../system/hash.js';
import { onDisk } from '../../system/tree.js';

/** Bytes to publish: `head`, and then as much of a file as makes up `size`. */
export interface Content {
  readonly size: number;
  readonly sha256: string;
  readonly head?: Buffer;
  readonly rest?: { readonly file: string; readonly start: number };
}

export const contentOf = (head: Buffer): Content => ({ size: head.length, sha256: sha256(head), head });

/** Small enough that a slow line shows progress well within the timeout. */
const CHUNK = 256 << 10;

/**
 * The last chunk comes only once the digest has proved right. So a file that another run changes meanwhile never
 * arrives whole, and publishing needs no lock on the workspace.
 */
export async function* chunksOf(job: Job, { size, sha256: expected, head, rest }: Content): AsyncGenerator<Buffer> {
  let held = head ?? Buffer.alloc(0);
  const hash = createHash('sha256').update(held);
  let done = 0;
  if (rest && size > held.length) {
    const range = { start: rest.start, end: rest.start + size - held.length - 1, highWaterMark: CHUNK };
    for await (const chunk of createReadStream(onDisk(rest.file), range) as AsyncIterable<Buffer>) {
      job.signal.throwIfAborted();
      if (held.length > 0) yield held;
      job.progress((done += held.length), size);
      hash.update((held = chunk));
    }
  }
  if (hash.digest('hex') !== expected)
    throw new BuildError('release-changed', `${rest!.file} is not as it was recorded`, {
      hint: 'if another run is at work on the release, publish when that has ended',
    });
  if (held.length > 0) yield held;
}
