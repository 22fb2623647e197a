// Tar headers in GNU's form, with owners. dpkg refuses the PAX headers that a long name gets in our other tars.
import { blocksOf, tarFraming } from './blocks.js';
import { byteSum } from './detect.js';
import { withHardLinks, type Packed } from './packed.js';

const TYPES = { file: '0', 'hard link': '1', link: '2', folder: '5' } as const;
const ROOT = { user: 'root', group: 'root', uid: 0, gid: 0 };

function header(
  name: Buffer,
  type: string,
  { mode, time, size, owner = ROOT }: Partial<Packed>,
  target?: Buffer,
): Buffer {
  const block = Buffer.alloc(512);
  const number = (at: number, length: number, value = 0): void => {
    if (value < 8 ** (length - 1)) return void block.write(value.toString(8).padStart(length - 1, '0'), at, 'latin1');
    block[at] = 0x80;
    block.writeUIntBE(value, at + length - 6, 6);
  };
  name.copy(block, 0, 0, 100);
  number(100, 8, mode);
  number(108, 8, owner.uid);
  number(116, 8, owner.gid);
  number(124, 12, size);
  number(136, 12, time);
  block.write(`        ${type}`, 148, 'latin1');
  target?.copy(block, 157, 0, 100);
  block.write('ustar  ', 257, 'latin1');
  block.write(owner.user, 265, 32);
  block.write(owner.group, 297, 32);
  number(148, 7, byteSum(block, 0, 512));
  block[154] = 0;
  return block;
}

function longName(type: 'L' | 'K', name: Buffer | undefined): Buffer[] {
  if (!name || name.length <= 100) return [];
  const size = name.length + 1;
  return [header(Buffer.from('././@LongLink'), type, { mode: 0o644, size }), name, Buffer.alloc(1 + (-size & 511))];
}

function headersOf(member: Packed): Buffer[] {
  const name = Buffer.from(member.kind === 'folder' ? `${member.path}/` : member.path);
  const target = member.target === undefined ? undefined : Buffer.from(member.target);
  return [...longName('K', target), ...longName('L', name), header(name, TYPES[member.kind], member, target)];
}

export const gnuTarBlocks = (members: Iterable<Packed>): AsyncGenerator<Buffer> =>
  blocksOf(withHardLinks(members), tarFraming(headersOf));
