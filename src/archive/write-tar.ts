import { closeSync, openSync } from 'node:fs';
import { Header } from 'tar/header';
import { Pax } from 'tar/pax';
import { breathe } from '../system/interrupt.js';
import { BLOCK_SIZE, BLOCKS_AHEAD } from './deflate.js';
import { byteSum } from './detect.js';
import { readExactly, type Packed } from './packed.js';

const TYPES = { file: 'File', folder: 'Directory', link: 'SymbolicLink', 'hard link': 'Link' } as const;
const RECORD = 10_240;

/** Most members differ only in a short name and a size, and encoding each in full would take a tenth of the packing. */
function templateFor(member: Packed): (name: string, size: number) => Buffer {
  const template = encoded(member, 'x')[0]!.fill(0, 0, 100).fill(0, 124, 136).fill(' ', 148, 156);
  const fixed = byteSum(template, 0, 512);
  return (name, size) => {
    const block = Buffer.from(template);
    block.write(name, 0, 'latin1');
    block.write(size.toString(8).padStart(11, '0'), 124, 'latin1');
    const sum = fixed + byteSum(block, 0, name.length) + byteSum(block, 124, 135);
    block.write(`${sum.toString(8).padStart(6, '0')}\0`, 148, 'latin1');
    return block;
  };
}

type Templates = Map<string, ReturnType<typeof templateFor>>;

function headersOf(member: Packed, templates: Templates): Buffer[] {
  const { path, kind, mode, time, size } = member;
  const name = kind === 'folder' ? `${path}/` : path;
  if (
    member.target !== undefined ||
    size >= 8 ** 11 ||
    !Number.isInteger(time) ||
    time < 0 ||
    time >= 8 ** 11 ||
    !/^[ -~]{1,99}$/.test(name)
  )
    return encoded(member, name);
  const key = `${kind} ${mode} ${time}`;
  if (!templates.has(key)) templates.set(key, templateFor(member));
  return [templates.get(key)!(name, size)];
}

function encoded({ kind, mode, time, size, target }: Packed, name: string): Buffer[] {
  const mtime = new Date(time * 1000);
  const header = new Header({ path: name, type: TYPES[kind], mode, uid: 0, gid: 0, size, mtime, linkpath: target });
  const block = Buffer.alloc(512);
  const needsPax = header.encode(block);
  if (!needsPax && Number.isInteger(time)) return [block];
  return [new Pax({ path: name, linkpath: target, size, mtime }).encode(), block];
}

/**
 * A tar stream in blocks of one size, so that it compresses the same however it was read. A block's memory is used
 * again once the compressor must be done with it: new ones would keep the garbage collector busy.
 */
export async function* tarBlocks(members: Iterable<Packed>): AsyncGenerator<Buffer> {
  const templates: Templates = new Map();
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
  function* all(): Generator<Buffer> {
    for (const member of members) {
      for (const header of headersOf(member, templates))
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
