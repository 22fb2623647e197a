import { availableParallelism } from 'node:os';
import { constants, crc32, deflateRaw } from 'node:zlib';
import { mapAhead } from '../system/limit.js';

/**
 * Fixed, like the level, because the bytes of an archive depend on them. On source code, level 5 takes three fifths of
 * the time of level 6 and gives a file within 2% of gzip's.
 */
export const BLOCK_SIZE = 1 << 20;
const LEVEL = 5;
const WINDOW = 32 * 1024;

/** Enough to keep each core busy while the main thread reads on. */
export const BLOCKS_AHEAD = Math.min(32, availableParallelism() * 2 + 2);

/** A deflate block that holds nothing and ends the stream. */
export const LAST_BLOCK = Buffer.of(3, 0);

/** Compresses on Node's thread pool. Blocks join into one stream, each primed with the end of the one before. */
export function deflateBlock(block: Buffer, before: Buffer | undefined): Promise<Buffer> {
  const options = {
    level: LEVEL,
    finishFlush: constants.Z_SYNC_FLUSH,
    // Room for the usual output, so that the thread does not wait for the main one midway.
    chunkSize: Math.min(block.length + 1024, BLOCK_SIZE / 4),
    ...(before && { dictionary: before.subarray(-WINDOW) }),
  };
  return new Promise((resolve, reject) =>
    deflateRaw(block, options, (error, result) => (error ? reject(error) : resolve(result))),
  );
}

/** The same bytes in blocks of one size, so that they compress the same however they were read. */
export async function* inBlocks(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let [block, used] = [Buffer.allocUnsafe(BLOCK_SIZE), 0];
  for await (const chunk of chunks)
    for (let done = 0; done < chunk.length;) {
      const size = chunk.copy(block, used, done);
      [done, used] = [done + size, used + size];
      if (used < BLOCK_SIZE) continue;
      yield block;
      [block, used] = [Buffer.allocUnsafe(BLOCK_SIZE), 0];
    }
  if (used > 0) yield block.subarray(0, used);
}

/** One gzip member, with no name and no time. */
export async function* gzipped(blocks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let before: Buffer | undefined;
  let [sum, size] = [0, 0];
  yield Buffer.of(0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 3);
  yield* mapAhead(blocks, BLOCKS_AHEAD, (block) => {
    const packed = deflateBlock(block, before);
    [before, sum, size] = [block, crc32(block, sum), size + block.length];
    return packed;
  });
  const trailer = Buffer.alloc(8);
  trailer.writeUInt32LE(sum, 0);
  trailer.writeUInt32LE(size % 2 ** 32, 4);
  yield Buffer.concat([LAST_BLOCK, trailer]);
}
