import { closeSync, openSync } from 'node:fs';
import { breathe } from '../system/interrupt.js';
import { BLOCK_SIZE, BLOCKS_AHEAD } from './deflate.js';
import { readExactly, type Packed } from './packed.js';

/** What a format puts around the content of its members. */
export interface Framing {
  readonly headersOf: (member: Packed) => readonly Buffer[];
  /** Content is padded to a multiple of this. */
  readonly alignment: number;
  /** What follows the last member, after so many bytes. */
  readonly end: (size: number) => Buffer;
}

const RECORD = 10_240;

export const tarFraming = (headersOf: Framing['headersOf']): Framing => ({
  headersOf,
  alignment: 512,
  end: (size) => Buffer.alloc(1024 + ((RECORD - ((size + 1024) % RECORD)) % RECORD)),
});

/**
 * A tar or cpio stream in blocks of one size, so that it compresses the same however it was read. A block's memory is used
 * again once the compressor must be done with it: new ones would keep the garbage collector busy.
 */
export async function* blocksOf(
  members: Iterable<Packed>,
  { headersOf, alignment, end }: Framing,
): AsyncGenerator<Buffer> {
  const spent: Buffer[] = [];
  let block: Buffer = Buffer.alloc(BLOCK_SIZE);
  let used = 0;
  let total = 0;
  /** `fill` gets each piece of the next `size` bytes. Without it they stay zero. */
  function* advance(size: number, fill?: (piece: Buffer, done: number) => void): Generator<Buffer> {
    for (let done = 0; done < size;) {
      const length = Math.min(size - done, BLOCK_SIZE - used);
      fill?.(block.subarray(used, used + length), done);
      [done, used, total] = [done + length, used + length, total + length];
      if (used < BLOCK_SIZE) continue;
      yield block;
      block = spent.push(block) > BLOCKS_AHEAD + 2 ? spent.shift()!.fill(0) : Buffer.alloc(BLOCK_SIZE);
      used = 0;
    }
  }
  const put = (bytes: Buffer): Generator<Buffer> => advance(bytes.length, (piece, done) => bytes.copy(piece, 0, done));
  function* all(): Generator<Buffer> {
    for (const member of members) {
      for (const header of headersOf(member)) yield* put(header);
      if (member.size === 0) continue;
      const fd = openSync(member.file, 'r');
      try {
        yield* advance(member.size, (piece) => readExactly(fd, piece, member));
      } finally {
        closeSync(fd);
      }
      yield* advance((alignment - (member.size % alignment)) % alignment);
    }
    yield* put(end(total));
    if (used > 0) yield block.subarray(0, used);
  }
  for (const full of all()) {
    yield full;
    await breathe();
  }
}
