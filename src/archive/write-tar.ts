import { closeSync, openSync } from 'node:fs';
import { Header } from 'tar/header';
import { Pax } from 'tar/pax';
import { breathe } from '../system/hash.js';
import { BLOCK_SIZE } from './deflate.js';
import { readExactly, type Packed } from './packed.js';

const TYPES = { file: 'File', folder: 'Directory', link: 'SymbolicLink' } as const;
const RECORD = 10_240;

function headersOf({ path, kind, mode, time, size, target }: Packed): Buffer[] {
  const name = kind === 'folder' ? `${path}/` : path;
  const mtime = new Date(time * 1000);
  const header = new Header({ path: name, type: TYPES[kind], mode, uid: 0, gid: 0, size, mtime, linkpath: target });
  const block = Buffer.alloc(512);
  const needsPax = header.encode(block);
  if (!needsPax && Number.isInteger(time)) return [block];
  return [new Pax({ path: name, linkpath: target, size, mtime }).encode(), block];
}

/** A tar stream in blocks of one size, so that it compresses the same however it was read. */
export async function* tarBlocks(members: Iterable<Packed>): AsyncGenerator<Buffer> {
  let block = Buffer.alloc(BLOCK_SIZE);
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
      [block, used] = [Buffer.alloc(BLOCK_SIZE), 0];
    }
  }
  function* all(): Generator<Buffer> {
    for (const member of members) {
      for (const header of headersOf(member))
        yield* advance(header.length, (piece, done) => header.copy(piece, 0, done));
      if (member.size === 0) continue;
      const fd = openSync(member.file, 'r');
      try {
        yield* advance(member.size, (piece) => readExactly(fd, piece, member));
      } finally {
        closeSync(fd);
      }
      yield* advance((512 - (member.size % 512)) % 512);
    }
    yield* advance(1024 + ((RECORD - ((total + 1024) % RECORD)) % RECORD));
    if (used > 0) yield block.subarray(0, used);
  }
  for (const full of all()) {
    yield full;
    await breathe();
  }
}
