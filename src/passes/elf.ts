// Reads an ELF file, after the System V ABI and GNU's symbol versioning. It is never run, so it may be for any processor.
import { readPart } from '../system/files.js';
import { sha256 } from '../system/hash.js';

/** Gives fewer bytes at the end of the file. */
export type Bytes = (start: number, length: number) => Buffer;

export const bytesOf =
  (file: string | Buffer, size: number): Bytes =>
  (start, length) =>
    start < size ? readPart(file, start, Math.min(length, size - start)) : Buffer.alloc(0);

interface Span {
  readonly type: number;
  readonly offset: number;
  readonly address: number;
  readonly size: number;
}

export interface Section extends Span {
  readonly name: string;
  readonly isCode: boolean;
  readonly isCompressed: boolean;
  readonly link: number;
  readonly info: number;
  readonly entrySize: number;
}

export interface VersionNeed {
  readonly library: string;
  readonly version: string;
  /** What the table of symbols calls it. */
  readonly index: number;
}

const [ET_REL, ET_EXEC] = [1, 2];
const [PT_LOAD, PT_DYNAMIC, PT_INTERP] = [1, 2, 3];
const [SHT_RELA, SHT_NOBITS, SHT_REL, SHT_DYNSYM, SHT_VERSYM, SHF_EXECINSTR] = [4, 8, 9, 11, 0x6fffffff, 4];
const [DT_NEEDED, DT_STRTAB, DT_SONAME, DT_RPATH, DT_RUNPATH] = [1, 5, 14, 15, 29];
const [DT_VERDEF, DT_VERNEED, VER_FLG_WEAK] = [0x6ffffffc, 0x6ffffffe, 2];
/** The other tags whose value is a text: DT_CONFIG, DT_DEPAUDIT, DT_AUDIT, DT_AUXILIARY and DT_FILTER. */
const NAMING_TAGS = [DT_NEEDED, DT_SONAME, 0x6ffffefa, 0x6ffffefb, 0x6ffffefc, 0x7ffffffd, 0x7fffffff];
const [SHF_COMPRESSED, NT_GNU_BUILD_ID] = [0x800, 3];
const [LONGEST_TEXT, LARGEST_TABLE] = [16_384, 1 << 16];

export const isElf = (head: Buffer): boolean => head.toString('latin1', 0, 4) === '\x7fELF';

const textAt = (data: Buffer, at: number): string => data.toString('utf8', at, Math.max(at, data.indexOf(0, at)));

/** Nothing for any other file, nor for a damaged one, which no loader would take. */
export function readElf(bytes: Bytes): Elf | undefined {
  const header = bytes(0, 64);
  return isElf(header) ? unlessDamaged(() => new Elf(bytes, header)) : undefined;
}

export function unlessDamaged<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}

export class Elf {
  /** Its word size, byte order and processor. The loader passes over a library that differs. */
  readonly machine: string;
  /** `symbols` is a file of debugging information alone. */
  readonly kind: 'program' | 'library' | 'object' | 'symbols';
  readonly segments: readonly Span[];
  /** The loader has no use for them, so a file may have none. */
  readonly sections: readonly Section[];
  /** The loader that a program asks for. */
  readonly interpreter?: string;
  readonly soname?: string;
  readonly needed: readonly string[];
  readonly runPath: readonly string[];
  /** The run path is a `DT_RPATH`, which also serves the libraries that this file brings in. */
  readonly passesOnRunPath: boolean;
  /** Those without which the loader stops. */
  readonly versionsNeeded: readonly VersionNeed[];
  readonly versionsDefined: readonly string[];
  /** Where its last table or section ends. */
  readonly end: number;
  readonly word: number;
  private readonly isBig: boolean;
  private readonly tags: (readonly [tag: number, value: number])[] = [];

  constructor(
    readonly bytes: Bytes,
    header: Buffer,
  ) {
    const word = (this.word = header[4] === 2 ? 8 : 4);
    this.isBig = header[5] === 2;
    this.machine = `${word * 8} ${this.isBig ? 'BE' : 'LE'} ${this.number(header, 18, 2)}`;
    this.segments = this.table(header, 24 + word, 30 + 3 * word).map((row) => ({
      type: this.number(row, 0, 4),
      offset: this.number(row, word),
      address: this.number(row, 2 * word),
      size: this.number(row, 4 * word),
    }));
    this.sections = unlessDamaged(() => this.readSections(header)) ?? [];
    const tableEnd = this.number(header, 24 + 2 * word) + this.sections.length * this.number(header, 34 + 3 * word, 2);
    this.end = this.sections.reduce((end, each) => Math.max(end, this.endOf(each)), tableEnd);
    const isHollow = this.sections.some(({ name, type }) => name === '.text' && type === SHT_NOBITS);
    const segment = (wanted: number): Buffer => {
      const { offset = 0, size = 0 } = this.segments.find(({ type }) => type === wanted && !isHollow) ?? {};
      return bytes(offset, Math.min(size, LARGEST_TABLE));
    };
    const dynamic = segment(PT_DYNAMIC);
    for (let at = 0; at + 2 * word <= dynamic.length && this.number(dynamic, at) !== 0; at += 2 * word)
      this.tags.push([this.number(dynamic, at), this.number(dynamic, at + word)]);
    this.interpreter = textAt(segment(PT_INTERP), 0) || undefined;
    this.soname = this.textsOf(DT_SONAME)[0];
    this.needed = this.textsOf(DT_NEEDED);
    const [[runPath], [rpath]] = [this.textsOf(DT_RUNPATH), this.textsOf(DT_RPATH)];
    this.runPath = (runPath ?? rpath)?.split(':') ?? [];
    this.passesOnRunPath = runPath === undefined;
    this.versionsNeeded = this.readVersionsNeeded();
    const defined = this.tableOf(DT_VERDEF);
    this.versionsDefined = this.chain(defined, 0, 16).map((at) =>
      this.text(this.number(defined, at + this.number(defined, at + 12, 4), 4)),
    );
    const type = this.number(header, 16, 2);
    const isProgram = type === ET_EXEC || (this.interpreter !== undefined && this.soname === undefined);
    this.kind = isHollow ? 'symbols' : type === ET_REL ? 'object' : isProgram ? 'program' : 'library';
  }

  contentOf({ offset, size, type }: Section): Buffer {
    return this.bytes(offset, type === SHT_NOBITS ? 0 : size);
  }

  endOf({ offset, size, type }: Section): number {
    return offset + (type === SHT_NOBITS ? 0 : size);
  }

  /** The content of a section that gives it this build id. */
  noteFor(id: string): Buffer {
    const head = Buffer.alloc(12);
    for (const [index, value] of [4, id.length / 2, NT_GNU_BUILD_ID].entries()) this.write(head, 4 * index, value);
    return Buffer.concat([head, Buffer.from('GNU\0'), Buffer.from(id, 'hex')]);
  }

  /** Each run path with its place in the file. `room` is how many bytes from there are no part of another name. */
  runPathTexts(): { text: string; offset: number; room: number }[] {
    const starts = new Set(this.tags.flatMap(([tag, value]) => (tag === DT_RPATH || tag === DT_RUNPATH ? value : [])));
    const [strings = 0, names] = [this.offsetOf(DT_STRTAB), starts.size > 0 ? this.namesInUse() : []];
    return [...starts].map((start) => {
      const text = this.text(start);
      const end = start + Buffer.byteLength(text);
      // The linker stores a name that is the end of another only once.
      const before = this.bytes(strings, start).lastIndexOf(0) + 1;
      const others = [...(names ?? [start]), ...[...starts].filter((each) => each !== start)];
      const shared = others.filter((each) => each >= before && each < end);
      return { text, offset: strings + start, room: Math.max(0, Math.min(end + 1, ...shared) - start) };
    });
  }

  /** In an object file, a section's content with the offsets that the linker would add to it. */
  withOffsets(section: Section, content: Buffer): Buffer {
    const { word } = this;
    const [index, data] = [this.sections.indexOf(section), Buffer.from(content)];
    const found = this.sections.find(({ type, info }) => type === SHT_RELA && info === index);
    const symbols = found && this.sections[found.link];
    if (!symbols) return data;
    const [table, values] = [this.contentOf(found), this.contentOf(symbols)];
    for (let at = 0; at + 3 * word <= table.length; at += 3 * word) {
      const symbol =
        word === 8 ? this.number(table, at + (this.isBig ? 8 : 12), 4) : this.number(table, at + word) >>> 8;
      const [place, value] = [this.number(table, at), this.number(values, symbol * symbols.entrySize + word)];
      const isOffset = this.sections[this.number(values, symbol * symbols.entrySize + (word === 8 ? 6 : 14), 2)];
      if (isOffset && /_(str|abbrev)$/.test(isOffset.name))
        this.write(data, place, (value + this.number(table, at + 2 * word)) % 2 ** 32);
    }
    return data;
  }

  buildId(): string | undefined {
    const note = this.sections.find(({ name }) => name === '.note.gnu.build-id');
    return note && this.contentOf(note).toString('hex', 16);
  }

  /** The same for a file and a stripped copy of it. */
  identity(): string | undefined {
    const kept = this.sections.filter(({ isCode, name }) => isCode || name.startsWith('.rodata'));
    // An id that was added later is not loaded.
    const isLinked = this.sections.some(({ name, address }) => name === '.note.gnu.build-id' && address !== 0);
    return (
      (isLinked ? this.buildId() : undefined) ??
      (kept[0] && sha256(Buffer.concat(kept.map((each) => this.contentOf(each)))))
    );
  }

  /** The symbols for which it needs a version. */
  symbolsOf({ index }: VersionNeed): string[] {
    return this.dynamicSymbols().flatMap(({ name, version }) => (version === index ? name() : []));
  }

  /** What it takes from its libraries, each as `name@VERSION`, or `name@Base` if it has none. */
  importedSymbols(): string[] {
    const versions = new Map(this.versionsNeeded.map(({ index, version }) => [index, version]));
    // A program has its own copy of a library's variable, under that library's version.
    const imported = this.dynamicSymbols().filter(({ isDefined, version }) => !isDefined || versions.has(version));
    return imported.map(({ name, version }) => `${name()}@${versions.get(version) ?? 'Base'}`);
  }

  private dynamicSymbols(): { name: () => string; version: number; isDefined: boolean }[] {
    const [symbols, versions] = [SHT_DYNSYM, SHT_VERSYM].map((each) => this.sections.find(({ type }) => type === each));
    if (!symbols || symbols.entrySize < 2 * this.word + 8) return [];
    const [table, indexes] = [this.contentOf(symbols), versions ? this.contentOf(versions) : Buffer.alloc(0)];
    return Array.from({ length: table.length / symbols.entrySize }, (_, at) => ({
      name: () => this.text(this.number(table, at * symbols.entrySize, 4)),
      version: 2 * at + 2 <= indexes.length ? this.number(indexes, 2 * at, 2) & 0x7fff : 0,
      isDefined: this.number(table, at * symbols.entrySize + (this.word === 8 ? 6 : 14), 2) !== 0,
    }));
  }

  /** In an object file, the places in a section that the linker fills in. */
  relocationsIn(section: Section): number[] {
    const index = this.sections.indexOf(section);
    const found = this.sections.find(({ type, info }) => (type === SHT_RELA || type === SHT_REL) && info === index);
    if (!found || found.entrySize < this.word) return [];
    const table = this.contentOf(found);
    return Array.from({ length: table.length / found.entrySize }, (_, at) => this.number(table, at * found.entrySize));
  }

  /** Where each name starts in the table of strings. Without sections, the number of symbols is not known. */
  private namesInUse(): number[] | undefined {
    const symbols = this.sections.find(({ type, entrySize }) => type === SHT_DYNSYM && entrySize > 0);
    if (!symbols) return undefined;
    const [table, needs, defined] = [this.contentOf(symbols), this.tableOf(DT_VERNEED), this.tableOf(DT_VERDEF)];
    const word = (data: Buffer, at: number): number => this.number(data, at, 4);
    return [
      ...this.tags.flatMap(([tag, value]) => (NAMING_TAGS.includes(tag) ? value : [])),
      ...Array.from({ length: table.length / symbols.entrySize }, (_, at) => word(table, at * symbols.entrySize)),
      ...this.chain(needs, 0, 12).flatMap((start) => [
        word(needs, start + 4),
        ...this.chain(needs, start + word(needs, start + 8), 12).map((at) => word(needs, at + 8)),
      ]),
      ...this.chain(defined, 0, 16).flatMap((start) =>
        this.chain(defined, start + word(defined, start + 12), 4).map((at) => word(defined, at)),
      ),
    ];
  }

  private write(data: Buffer, at: number, value: number): void {
    if (this.isBig) data.writeUInt32BE(value, at);
    else data.writeUInt32LE(value, at);
  }

  number(data: Buffer, at: number, width = this.word): number {
    if (width === 8) return Number(this.isBig ? data.readBigUInt64BE(at) : data.readBigUInt64LE(at));
    return this.isBig ? data.readUIntBE(at, width) : data.readUIntLE(at, width);
  }

  /** The rows of a table whose place, and whose row size and count, the header has at these offsets. */
  private table(header: Buffer, placeAt: number, sizeAt: number): Buffer[] {
    const [size, count] = [this.number(header, sizeAt, 2), this.number(header, sizeAt + 2, 2)];
    const data = this.bytes(this.number(header, placeAt), size * count);
    return Array.from({ length: count }, (_, index) => data.subarray(index * size, (index + 1) * size));
  }

  private readSections(header: Buffer): Section[] {
    const { word } = this;
    const rows = this.table(header, 24 + 2 * word, 34 + 3 * word);
    const spanOf = (row: Buffer): Span => ({
      type: this.number(row, 4, 4),
      address: this.number(row, 8 + word),
      offset: this.number(row, 8 + 2 * word),
      size: this.number(row, 8 + 3 * word),
    });
    const namesRow = rows[this.number(header, 38 + 3 * word, 2)];
    const names = namesRow ? this.bytes(spanOf(namesRow).offset, spanOf(namesRow).size) : Buffer.alloc(0);
    return rows.map((row) => ({
      ...spanOf(row),
      name: textAt(names, this.number(row, 0, 4)),
      isCode: (this.number(row, 8) & SHF_EXECINSTR) !== 0,
      isCompressed: (this.number(row, 8) & SHF_COMPRESSED) !== 0,
      link: this.number(row, 8 + 4 * word, 4),
      info: this.number(row, 12 + 4 * word, 4),
      entrySize: this.number(row, 16 + 5 * word),
    }));
  }

  /** Where in the file the address of a dynamic tag is. */
  private offsetOf(wanted: number): number | undefined {
    const at = this.tags.find(([tag]) => tag === wanted)?.[1] ?? -1;
    const load = this.segments.find(
      ({ type, address, size }) => type === PT_LOAD && at >= address && at < address + size,
    );
    return load && at - load.address + load.offset;
  }

  private tableOf(tag: number): Buffer {
    const offset = this.offsetOf(tag);
    return offset === undefined ? Buffer.alloc(0) : this.bytes(offset, LARGEST_TABLE);
  }

  private text(at: number): string {
    const strings = this.offsetOf(DT_STRTAB);
    if (strings === undefined) throw new RangeError('no table of strings');
    return textAt(this.bytes(strings + at, 256), 0) || textAt(this.bytes(strings + at, LONGEST_TEXT), 0);
  }

  private textsOf(wanted: number): string[] {
    return this.tags.flatMap(([tag, value]) => (tag === wanted ? this.text(value) : []));
  }

  /** The offsets of records that each give the distance to the next, at `nextAt`. */
  private chain(data: Buffer, first: number, nextAt: number): number[] {
    const offsets: number[] = [];
    for (let at = first, step = data.length; step > 0; at += step) {
      offsets.push(at);
      step = this.number(data, at + nextAt, 4);
    }
    return offsets;
  }

  private readVersionsNeeded(): VersionNeed[] {
    const data = this.tableOf(DT_VERNEED);
    return this.chain(data, 0, 12).flatMap((start) => {
      const library = this.text(this.number(data, start + 4, 4));
      return this.chain(data, start + this.number(data, start + 8, 4), 12)
        .filter((at) => (this.number(data, at + 4, 2) & VER_FLG_WEAK) === 0)
        .map((at) => ({
          library,
          index: this.number(data, at + 6, 2),
          version: this.text(this.number(data, at + 8, 4)),
        }));
    });
  }
}

const isStaticLibrary = (head: Buffer): boolean => head.toString('latin1', 0, 8) === '!<arch>\n';

/** The object files in a static library. */
export function* objectsIn(bytes: Bytes): Generator<Elf> {
  if (!isStaticLibrary(bytes(0, 8))) return;
  for (let at = 8, size; (size = parseInt(bytes(at + 48, 10).toString('latin1'))) >= 0; at += 60 + size + (size % 2)) {
    const data = isElf(bytes(at + 60, 4)) ? bytes(at + 60, size) : undefined;
    const object = data && readElf((start, length) => data.subarray(start, start + length));
    if (object) yield object;
  }
}
