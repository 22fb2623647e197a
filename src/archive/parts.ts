// The parts of a .deb or an .oci.tar, which are read where they lie in the file.
import { createReadStream, statSync } from 'node:fs';
import { basename } from 'node:path';
import { pipeline } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { damaged } from './decompress.js';
import { messageOf } from '../events/error.js';
import { readPart } from '../system/files.js';

export interface Part {
  readonly start: number;
  readonly size: number;
}

interface Layout {
  readonly first: number;
  readonly header: number;
  readonly alignment: number;
  /** Finds the name and the size in a header. */
  readonly pattern: RegExp;
  readonly radix: number;
}

/** It stops at the first header that it cannot read, and at a part that is cut short. */
function partsOf(file: string, { first, header, alignment, pattern, radix }: Layout): Map<string, Part> {
  const [parts, end] = [new Map<string, Part>(), statSync(file).size];
  for (let at = first; ;) {
    const [, name, digits] = pattern.exec(readPart(file, at, header).toString('latin1')) ?? [];
    const [start, size] = [at + header, parseInt(digits ?? '', radix)];
    if (name === undefined || start + size > end) return parts;
    parts.set(name.replace(/\0.*|\/? *$/s, ''), { start, size });
    at = start + Math.ceil(size / alignment) * alignment;
  }
}

export const partsOfAr = (file: string): Map<string, Part> =>
  partsOf(file, { first: 8, header: 60, alignment: 2, pattern: /^(.{16}).{32}(?=.{10}`\n)(\d+) *`\n$/s, radix: 10 });

/** For a tar that is not compressed and has only short names. */
export const partsOfTar = (file: string): Map<string, Part> =>
  partsOf(file, { first: 0, header: 512, alignment: 512, pattern: /^(.{100}).{24}([0-7]{11})/s, radix: 8 });

export async function* gunzippedPart(file: string, { start, size }: Part): AsyncGenerator<Buffer> {
  try {
    yield* pipeline(
      createReadStream(file, { start, end: start + size - 1 }),
      createGunzip({ chunkSize: 1 << 18 }),
      () => {},
    );
  } catch (error) {
    throw damaged(basename(file), messageOf(error));
  }
}
