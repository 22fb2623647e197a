// Reads what an ELF file asks of the loader. It is never run, so it may be for any processor.
import { readPart } from '../system/files.js';
import type { Entry } from '../system/tree.js';

export interface Elf {
  /** Its word size, byte order and processor. The loader passes over a library that differs. */
  readonly machine: string;
  readonly needed: readonly string[];
  readonly runPath: readonly string[];
  /** The loader that a program asks for. */
  readonly interpreter?: string;
}

const [PT_LOAD, PT_DYNAMIC, PT_INTERP] = [1, 2, 3];
const [DT_NULL, DT_NEEDED, DT_STRTAB, DT_RPATH, DT_RUNPATH] = [0, 1, 5, 15, 29];
const LONGEST_TEXT = 16_384;

/** Nothing for any other file, nor for a damaged one, which no loader would take. */
export function readElf({ file, stats }: Pick<Entry, 'file' | 'stats'>): Elf | undefined {
  const part = (start: number, length: number): Buffer =>
    readPart(file, start, Math.max(0, Math.min(length, stats.size - start)));
  const header = stats.size >= 52 ? part(0, 64) : undefined;
  if (header?.toString('latin1', 0, 4) !== '\x7fELF') return undefined;
  const [isWide, isBig] = [header[4] === 2, header[5] === 2];
  const size = isWide ? 8 : 4;
  const number = (data: Buffer, at: number, bytes = size): number =>
    bytes === 8
      ? Number(isBig ? data.readBigUInt64BE(at) : data.readBigUInt64LE(at))
      : isBig
        ? data.readUIntBE(at, bytes)
        : data.readUIntLE(at, bytes);
  try {
    const [each, count] = [number(header, isWide ? 54 : 42, 2), number(header, isWide ? 56 : 44, 2)];
    const table = part(number(header, 24 + size), each * count);
    const segments = Array.from({ length: count }, (_, index) => ({
      type: number(table, index * each, 4),
      offset: number(table, index * each + size),
      address: number(table, index * each + 2 * size),
      length: number(table, index * each + 4 * size),
    }));
    const dynamic = segments.find(({ type }) => type === PT_DYNAMIC);
    const data = dynamic ? part(dynamic.offset, Math.min(dynamic.length, 1 << 20)) : Buffer.alloc(0);
    const tags: [tag: number, value: number][] = [];
    for (let at = 0; at + 2 * size <= data.length && number(data, at) !== DT_NULL; at += 2 * size)
      tags.push([number(data, at), number(data, at + size)]);
    const strings = tags.find(([tag]) => tag === DT_STRTAB)?.[1] ?? -1;
    const load = segments.find(
      ({ type, address, length }) => type === PT_LOAD && strings >= address && strings < address + length,
    );
    const textsOf = (wanted: number): string[] =>
      tags.flatMap(([tag, value]) =>
        load && tag === wanted
          ? part(strings - load.address + load.offset + value, LONGEST_TEXT)
              .toString()
              .split('\0', 1)
          : [],
      );
    const [runPath = textsOf(DT_RPATH)[0]] = textsOf(DT_RUNPATH);
    const loader = segments.find(({ type }) => type === PT_INTERP);
    // A file of debugging information alone has the segment, but not its text.
    const interpreter =
      loader && /^\/[^\0]+/.exec(part(loader.offset, Math.min(loader.length, LONGEST_TEXT)).toString())?.[0];
    return {
      interpreter,
      machine: `${header[4]} ${header[5]} ${number(header, 18, 2)}`,
      needed: textsOf(DT_NEEDED),
      runPath: runPath?.split(':') ?? [],
    };
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}
