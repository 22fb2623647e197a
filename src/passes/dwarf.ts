// The source files that DWARF 2 to 5 names. They are all in the headers of the line tables.
import { inflateSync } from 'node:zlib';
import { objectsIn, readElf, unlessDamaged, type Bytes, type Elf } from './elf.js';

/** The size of each form that has a fixed one, by its number. */
const SIZES: Readonly<Record<number, number>> = {
  ...{ 0x05: 2, 0x06: 4, 0x07: 8, 0x0b: 1, 0x0c: 1, 0x11: 1, 0x12: 2, 0x13: 4, 0x14: 8, 0x19: 0, 0x1e: 16 },
  ...{ 0x20: 8, 0x21: 0, 0x25: 1, 0x26: 2, 0x27: 3, 0x28: 4, 0x29: 1, 0x2a: 2, 0x2b: 3, 0x2c: 4 },
};
const [ADDR, STRING, STRP, LINE_STRP, IMPLICIT_CONST] = [0x01, 0x08, 0x0e, 0x1f, 0x21];
const VARIABLE = [0x0d, 0x0f, 0x15, 0x1a, 0x1b, 0x22, 0x23, 0x1f01, 0x1f02];
const OFFSETS = [0x10, 0x17, 0x1d, 0x1f20, 0x1f21];
const [AT_STMT_LIST, AT_COMP_DIR, LNCT_PATH, LNCT_DIRECTORY] = [0x10, 0x1b, 1, 2];

type Sections = (name: string) => Buffer;
type Fields = Map<number, number | string>;

class Cursor {
  offsetSize = 4;
  addressSize = 8;

  constructor(
    private readonly elf: Elf,
    private readonly sections: Sections,
    readonly data: Buffer,
    public at = 0,
  ) {}

  fixed(size: number): number {
    this.at += size;
    return size === 0 || size > 8 ? 0 : this.elf.number(this.data, this.at - size, size);
  }

  /** LEB128. */
  variable(): number {
    for (let [value, scale] = [0, 1]; ; scale *= 128) {
      const byte = this.fixed(1);
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
  }

  text(): string {
    const [start, end] = [this.at, this.data.indexOf(0, this.at)];
    if (end < 0) throw new RangeError('a text has no end');
    this.at = end + 1;
    return this.data.toString('utf8', start, end);
  }

  /** Stops in each unit after its length, and gives where it starts. */
  *units(): Generator<number> {
    while (this.at + 4 <= this.data.length) {
      const [start, short] = [this.at, this.fixed(4)];
      this.offsetSize = short === 0xffffffff ? 8 : 4;
      const end = (this.offsetSize === 8 ? this.fixed(8) : short) + this.at;
      yield start;
      this.at = end;
    }
  }

  /** Each name with its form. */
  fields(format: readonly (readonly [number, number])[]): Fields {
    return new Map(format.map(([name, form]) => [name, this.value(form)]));
  }

  private value(form: number): number | string {
    if (form in SIZES) return this.fixed(SIZES[form]!);
    if (form === ADDR) return this.fixed(this.addressSize);
    if (form === STRING) return this.text();
    if (VARIABLE.includes(form)) return this.variable();
    if (OFFSETS.includes(form)) return this.fixed(this.offsetSize);
    if (form !== STRP && form !== LINE_STRP) throw new RangeError('an unknown form');
    const strings = this.sections(form === STRP ? 'str' : 'line_str');
    return new Cursor(this.elf, this.sections, strings, this.fixed(this.offsetSize)).text();
  }
}

export const isDebugSection = ({ name }: { name: string }): boolean => /^(\.gnu\.debuglto_)?\.z?debug_/.test(name);

/** As the compiler wrote them, so they may hold `..`. It reads a static library too, and nothing of any other file. */
export function sourcesNamedIn(bytes: Bytes): Set<string> {
  const names = new Set<string>();
  const whole = readElf(bytes);
  for (const elf of whole ? [whole] : objectsIn(bytes))
    for (const start of ['.debug_', '.gnu.debuglto_.debug_']) {
      const known = new Map<string, Buffer>();
      const sections: Sections = (name) => known.get(name) ?? known.set(name, contentOf(elf, start + name)).get(name)!;
      unlessDamaged(() => readLineTables(elf, sections, names));
    }
  return names;
}

function contentOf(elf: Elf, name: string): Buffer {
  const section = elf.sections.find((each) => each.name === name);
  if (!section) return Buffer.alloc(0);
  let data = elf.contentOf(section);
  try {
    if (section.isCompressed) data = inflateSync(data.subarray(3 * elf.word));
  } catch {
    throw new RangeError('not compressed with zlib');
  }
  return elf.kind === 'object' ? elf.withOffsets(section, data) : data;
}

function readLineTables(elf: Elf, sections: Sections, names: Set<string>): void {
  const cursor = new Cursor(elf, sections, sections('line'));
  const times = <T>(count: number, read: () => T): T[] => {
    if (count > cursor.data.length) throw new RangeError('too many entries');
    return Array.from({ length: count }, read);
  };
  const table = (): Fields[] => {
    const format = times(cursor.fixed(1), () => [cursor.variable(), cursor.variable()] as const);
    return times(cursor.variable(), () => cursor.fields(format));
  };
  const under = (folder: unknown, path: unknown): string =>
    String(path).startsWith('/') ? String(path) : `${String(folder)}/${String(path)}`;
  let started: Map<unknown, unknown> | undefined;
  for (const start of cursor.units()) {
    const version = cursor.fixed(2);
    cursor.at += (version >= 5 ? 2 : 0) + cursor.offsetSize + (version >= 4 ? 5 : 4);
    const opcodes = cursor.fixed(1) - 1;
    cursor.at += opcodes;
    if (version >= 5) {
      const folders = table().map((each) => each.get(LNCT_PATH));
      for (const file of table())
        names.add(under(under(folders[0], folders[Number(file.get(LNCT_DIRECTORY) ?? 0)]), file.get(LNCT_PATH)));
      continue;
    }
    const folders = [(started ??= startFolders(elf, sections)).get(start) ?? '.'];
    for (let folder; (folder = cursor.text());) folders.push(under(folders[0], folder));
    for (let file; (file = cursor.text());) names.add(under(folders[times(3, () => cursor.variable())[0]!], file));
  }
}

/** Before version 5 a line table lacks the folder that the compiler ran in. This gives it by the table's offset. */
function startFolders(elf: Elf, sections: Sections): Map<unknown, unknown> {
  const folders = new Map<unknown, unknown>();
  const cursor = new Cursor(elf, sections, sections('info'));
  const readUnit = (): void => {
    const version = cursor.fixed(2);
    if (version >= 5) cursor.addressSize = [cursor.fixed(1), cursor.fixed(1)][1]!;
    const forms = new Cursor(elf, sections, sections('abbrev'), cursor.fixed(cursor.offsetSize));
    if (version < 5) cursor.addressSize = cursor.fixed(1);
    const fields = cursor.fields(formatOf(forms, cursor.variable()));
    folders.set(fields.get(AT_STMT_LIST), fields.get(AT_COMP_DIR));
  };
  for (const units = cursor.units(); !units.next().done;) unlessDamaged(readUnit);
  return folders;
}

function formatOf(forms: Cursor, wanted: number): [number, number][] {
  for (;;) {
    const [code] = [forms.variable(), forms.variable(), forms.fixed(1)];
    const format: [number, number][] = [];
    for (let name, form; ([name, form] = [forms.variable(), forms.variable()])[0] !== 0;) {
      if (form === IMPLICIT_CONST) forms.variable();
      format.push([name, form]);
    }
    if (code === wanted) return format;
  }
}
