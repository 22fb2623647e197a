import { closeSync, openSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import { writeAll } from '../system/files.js';
import { mapAhead } from '../system/limit.js';
import { BLOCK_SIZE, BLOCKS_AHEAD, deflateBlock, LAST_BLOCK } from './deflate.js';
import { readExactly, type Packed } from './packed.js';

// Written here, after PKWARE's APPNOTE, because the zip packages compress on one core and date entries in local time.

const FULL = 0xffffffff;
/** Deflate can grow a file a little, and the header is laid out before that is known. */
const NEEDS_ZIP64 = 0xf0000000;
const FILE_TYPES: Partial<Record<Packed['kind'], number>> = { file: 0o100000, folder: 0o040000, link: 0o120000 };

interface Written {
  readonly member: Packed;
  readonly offset: number;
  sum: number;
  size: number;
  packedSize: number;
}

interface Piece {
  readonly member: Packed;
  readonly data: Buffer;
  readonly before?: Buffer;
  readonly isLast: boolean;
}

const isDeflated = (member: Packed): boolean => member.kind === 'file' && member.size > 0;

/** Little-endian numbers, each given as its width in bytes and its value. */
function fields(...numbers: readonly (readonly [2 | 4 | 8, number])[]): Buffer {
  return Buffer.concat(
    numbers.map(([width, value]) => {
      const bytes = Buffer.alloc(8);
      bytes.writeBigUInt64LE(BigInt(value));
      return bytes.subarray(0, width);
    }),
  );
}

function dosTime(seconds: number): number {
  const date = new Date(Math.min(Math.max(seconds * 1000, Date.UTC(1980, 0, 1)), Date.UTC(2107, 11, 31)));
  const day = ((date.getUTCFullYear() - 1980) << 9) | ((date.getUTCMonth() + 1) << 5) | date.getUTCDate();
  return day * 0x10000 + ((date.getUTCHours() << 11) | (date.getUTCMinutes() << 5) | (date.getUTCSeconds() >> 1));
}

function headerOf({ member, offset, sum, size, packedSize }: Written, where: 'local' | 'central'): Buffer {
  const name = Buffer.from(member.kind === 'folder' ? `${member.path}/` : member.path);
  const large = member.size >= NEEDS_ZIP64;
  const far = where === 'central' && offset >= FULL;
  const wide = [...(large ? [size, packedSize] : []), ...(far ? [offset] : [])].map((value) => [8, value] as const);
  const unixTime = Buffer.concat([fields([2, 0x5455], [2, 5]), Buffer.of(1), fields([4, Math.floor(member.time)])]);
  const extra = Buffer.concat([
    wide.length > 0 ? fields([2, 1], [2, wide.length * 8], ...wide) : Buffer.alloc(0),
    unixTime,
  ]);
  const common = fields(
    [2, large || offset >= FULL ? 45 : 20],
    [2, 0x800],
    [2, isDeflated(member) ? 8 : 0],
    [4, dosTime(member.time)],
    [4, sum],
    [4, large ? FULL : packedSize],
    [4, large ? FULL : size],
    [2, name.length],
    [2, extra.length],
  );
  if (where === 'local') return Buffer.concat([fields([4, 0x04034b50]), common, name, extra]);
  const attributes = (FILE_TYPES[member.kind]! | member.mode) * 0x10000 + (member.kind === 'folder' ? 0x10 : 0);
  return Buffer.concat([
    fields([4, 0x02014b50], [2, 0x300 + 45]),
    common,
    fields([2, 0], [2, 0], [2, 0], [4, attributes], [4, far ? FULL : offset]),
    name,
    extra,
  ]);
}

function endOf(count: number, start: number, end: number): Buffer {
  const short = Math.min(count, 0xffff);
  const plain = fields(
    [4, 0x06054b50],
    [4, 0],
    [2, short],
    [2, short],
    [4, Math.min(end - start, FULL)],
    [4, Math.min(start, FULL)],
    [2, 0],
  );
  if (count < 0xffff && end < FULL) return plain;
  const record = fields(
    [4, 0x06064b50],
    [8, 44],
    [2, 0x300 + 45],
    [2, 45],
    [8, 0],
    [8, count],
    [8, count],
    [8, end - start],
    [8, start],
  );
  return Buffer.concat([record, fields([4, 0x07064b50], [4, 0], [8, end], [4, 1]), plain]);
}

function* piecesOf(members: Iterable<Packed>): Generator<Piece> {
  for (const member of members) {
    if (!isDeflated(member)) {
      yield { member, data: Buffer.from(member.target ?? ''), isLast: true };
      continue;
    }
    const fd = openSync(member.file, 'r');
    try {
      for (let left = member.size, before: Buffer | undefined; left > 0;) {
        const data = Buffer.allocUnsafe(Math.min(left, BLOCK_SIZE));
        readExactly(fd, data, member);
        left -= data.length;
        yield { member, data, before, isLast: left === 0 };
        before = data;
      }
    } finally {
      closeSync(fd);
    }
  }
}

export async function writeZip(members: Iterable<Packed>, fd: number, signal: AbortSignal): Promise<void> {
  const written: Written[] = [];
  let end = 0;
  const append = (bytes: Buffer): number => {
    writeAll(fd, bytes, end);
    end += bytes.length;
    return bytes.length;
  };
  const compress = async (piece: Piece): Promise<Piece & { packed: Buffer }> => ({
    ...piece,
    packed: isDeflated(piece.member) ? await deflateBlock(piece.data, piece.before) : piece.data,
  });
  for await (const { member, data, packed, before, isLast } of mapAhead(piecesOf(members), BLOCKS_AHEAD, compress)) {
    signal.throwIfAborted();
    if (!before) written.push({ member, offset: end, sum: 0, size: 0, packedSize: 0 });
    const entry = written.at(-1)!;
    if (!before) end += headerOf(entry, 'local').length;
    entry.sum = crc32(data, entry.sum);
    entry.size += data.length;
    entry.packedSize += append(isLast && isDeflated(member) ? Buffer.concat([packed, LAST_BLOCK]) : packed);
    if (isLast) writeAll(fd, headerOf(entry, 'local'), entry.offset);
  }
  const start = end;
  for (const entry of written) append(headerOf(entry, 'central'));
  append(endOf(written.length, start, end));
}
