// A link that lacks -L takes the host's libz.a in place of the stack's. No name in the program says so, but the linker
// copies each object's code unchanged apart from its relocations, so that code is looked for.
import { posix } from 'node:path';
import { objectsIn, type Bytes, type Elf, type Section } from './elf.js';
import type { Binary, Finding, ShippedFile } from './shipment.js';
import type { Subject } from './subject.js';

/** Less code than this may be the same by chance. */
const LEAST_CODE = 48;
const ANCHOR = 4;

interface Pattern {
  readonly code: Buffer;
  /** 1 for each byte that the linker may change. */
  readonly loose: Uint8Array;
  /** Where four fixed bytes are, by which it is looked up. */
  readonly anchor: number;
}

function patternOf(object: Elf, section: Section): Pattern | [] {
  const code = object.contentOf(section);
  const loose = new Uint8Array(code.length);
  // On x86 the linker may also rewrite the instruction before the address.
  for (const at of object.relocationsIn(section)) loose.fill(1, Math.max(0, at - 3), at + 4);
  if (loose.reduce((fixed, each) => fixed - each, code.length) < LEAST_CODE) return [];
  // Functions start alike, and padding has zeros.
  for (let step = 0; step < code.length; step++) {
    const anchor = (step + (code.length >> 1)) % (code.length - ANCHOR);
    const isFixed = !loose.subarray(anchor, anchor + ANCHOR).includes(1);
    if (isFixed && !code.subarray(anchor, anchor + ANCHOR).includes(0)) return { code, loose, anchor };
  }
  return [];
}

const codeSections = (elf: Elf): Section[] => elf.sections.filter(({ isCode }) => isCode);

/** Makes a function that gives the patterns which a file's code holds, in one pass over it. */
function finderOf(patterns: readonly Pattern[]): (elf: Elf) => Pattern[] {
  const byAnchor = new Map<number, Pattern[]>();
  const mayStart = new Uint8Array(1 << 16);
  for (const pattern of patterns) {
    const word = pattern.code.readInt32BE(pattern.anchor);
    byAnchor.set(word, [...(byAnchor.get(word) ?? []), pattern]);
    mayStart[(word ^ (word >> 15)) & 0xffff] = 1;
  }
  return (elf) =>
    codeSections(elf).flatMap((section) => {
      const [data, found] = [elf.contentOf(section), [] as Pattern[]];
      for (let end = 0, word = 0; end < data.length; end++) {
        word = (word << 8) | data[end]!;
        if (!mayStart[(word ^ (word >> 15)) & 0xffff]) continue;
        for (const pattern of byAnchor.get(word) ?? []) {
          const start = end + 1 - ANCHOR - pattern.anchor;
          if (pattern.code.every((byte, at) => pattern.loose[at] === 1 || data[start + at] === byte))
            found.push(pattern);
        }
      }
      return found;
    });
}

const compiledIn = ({ elf, bytes }: ShippedFile): Elf[] => (elf ? [elf] : [...objectsIn(bytes)]);

const patternsIn = (library: Bytes, machine: string): Pattern[] =>
  [...objectsIn(library)]
    .filter((object) => object.machine === machine)
    .flatMap((object) => codeSections(object).flatMap((section) => patternOf(object, section)));

/** Those of these files into which a part of a static library was linked. */
export function holdersOfCode(library: Bytes, files: readonly Binary[]): Binary[] {
  return [...new Set(files.map(({ elf }) => elf.machine))].flatMap((machine) => {
    const patterns = patternsIn(library, machine);
    const find = finderOf(patterns);
    return files.filter(({ elf }) => patterns.length > 0 && elf.machine === machine && find(elf).length > 0);
  });
}

export function* checkStaticLibraries({ shipment, tools }: Subject): Generator<Finding> {
  const own = shipment.binaries.filter(({ madeBy }) => madeBy === shipment.build);
  const libraries = new Map<string, ShippedFile[]>();
  for (const { at, place } of own.length > 0 ? shipment.files : []) {
    const [, name] = (place.installedAt && /\/(lib[^/]+)\.(a|so)$/.exec(at)) || [];
    const file = name && shipment.fileAt(at);
    if (file) libraries.set(name, [...(libraries.get(name) ?? []), file]);
  }
  for (const [name, ours] of libraries) {
    const sonames = ours.map(({ elf, at }) => elf?.soname ?? posix.basename(at));
    const suspects = own.filter(
      (file) => !ours.includes(file) && !file.elf.needed.some((each) => sonames.includes(each)),
    );
    for (const machine of new Set(suspects.map(({ elf }) => elf.machine))) {
      const hosts = tools.library(`${name}.a`, machine);
      if (!hosts) continue;
      const find = finderOf(patternsIn(hosts.bytes, machine));
      let shared: Set<Pattern> | undefined;
      // The same compiler may have made the same code for the stack.
      const isHosts = (pattern: Pattern): boolean =>
        !(shared ??= new Set(ours.flatMap(compiledIn).flatMap(find))).has(pattern);
      for (const file of suspects.filter(({ elf }) => elf.machine === machine && find(elf).some(isHosts)))
        yield {
          ...{ code: 'host-static-library', kind: name, file, isError: false },
          says: `holds code of the host's ${hosts.path}, in place of ${ours[0]!.shown} of ${ours[0]!.madeBy.name}`,
          hint: `it lacks the fixes that the records list for ${ours[0]!.madeBy.name}: link with $LDFLAGS, as in \`make LDFLAGS="$LDFLAGS"\`, and have that build install ${name}.a`,
        };
    }
  }
}
