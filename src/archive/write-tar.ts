import { Header } from 'tar/header';
import { Pax } from 'tar/pax';
import { blocksOf, tarFraming } from './blocks.js';
import { byteSum } from './detect.js';
import type { Packed } from './packed.js';

const TYPES = { file: 'File', folder: 'Directory', link: 'SymbolicLink', 'hard link': 'Link' } as const;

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

export function tarBlocks(members: Iterable<Packed>): AsyncGenerator<Buffer> {
  const templates: Templates = new Map();
  return blocksOf(
    members,
    tarFraming((member) => headersOf(member, templates)),
  );
}
