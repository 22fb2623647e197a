// A tool is there while the scripts run, and is in no output and no notices. So nothing that ships may be, hold or lead to a part of it.
import { posix } from 'node:path';
import type { Build } from '../config/model.js';
import { allNeedsOf, isTool, toolsUnder } from '../config/needs.js';
import { architectureNamed, ARCHITECTURES } from '../config/runs-on.js';
import { BOX } from '../config/sandbox.js';
import { toolPrefixOf, TOOLS_FOLDER } from '../config/tools.js';
import { PREFIX_FOLDER } from '../isolation/prefix/layers.js';
import { isInside } from '../system/paths.js';
import { bytesOf, type Elf } from './elf.js';
import type { Member } from './member.js';
import { interpretersOf, type Finding, type ShippedFile } from './shipment.js';
import { holdersOfCode } from './static-libraries.js';
import type { Subject } from './subject.js';

const CHUNK = 1 << 22;
const LONGEST_PATH = 300;

/** What a build has in the prefix, by the paths there. */
const installedBy = ({ releaseOf }: Subject, build: Build): Member[] =>
  releaseOf(build).flatMap((member) =>
    member.path.startsWith(`${PREFIX_FOLDER}/`) ? { ...member, path: member.path.slice(PREFIX_FOLDER.length + 1) } : [],
  );

const ifItShips = (tool: Build): string =>
  `if it is to ship, have an ordinary build install it, since the records and notices count ${tool.name} as not shipped`;

/** For a library that is missing from what ships: the words for the case that a tool has it. */
export function wordsForToolLibrary(subject: Subject, name: string): Pick<Finding, 'says' | 'hint'> | undefined {
  const has = (tool: Build): boolean =>
    installedBy(subject, tool).some(({ path }) => posix.basename(path) === posix.basename(name));
  const tool = [...toolsUnder(subject.shipment.build)].find(has);
  return (
    tool && {
      says: `needs ${name}, which is in the tool ${tool.name} and does not ship`,
      hint: `add an ordinary build that installs it to the <dependency>, and link with that one`,
    }
  );
}

/** A tool's own programs have to run here. Nothing else is asked of it, since it does not ship. */
export function* checkToolRunsHere({ shipment }: Subject): Generator<Finding> {
  const here = architectureNamed(process.arch);
  const { build } = shipment;
  const bin = `${toolPrefixOf(build.tool!)}/bin`;
  for (const file of here && isTool(build) ? shipment.binaries : []) {
    const { machine } = file.elf;
    const other = ARCHITECTURES.find((each) => each.machine === machine);
    // Some toolchains come as 32-bit programs, which a 64-bit machine runs.
    if (posix.dirname(file.at) !== bin || !other || other === here || `${here!.name} ${other.name}` === 'amd64 i386')
      continue;
    yield {
      ...{ code: 'architecture', kind: machine, file, isError: true },
      says: `is for ${other.name}, but a tool has to run on this machine, which is ${here!.name}`,
      hint: 'a tool gets the variables of the config, and none of a variant: move <CC> and the like into a <variant>',
    };
  }
}

/** Where a tool's program is missing, the system's of that name runs without a word. */
export function* checkToolIsFound({ shipment }: Subject): Generator<Finding> {
  const { build } = shipment;
  const top = toolPrefixOf(build.name);
  const files = isTool(build) ? shipment.files.filter(({ place }) => place.installedAt) : [];
  const programs = files.filter(({ at }) => posix.dirname(at) === shipment.resolve(`${top}/bin`));
  const found = { code: 'tool-missing', isError: false, isOfPair: true };
  const elsewhere = files.find(({ kind, mode }) => kind === 'file' && mode & 0o111);
  if (programs.length === 0 && elsewhere)
    yield {
      ...{ ...found, file: files.find(({ path, kind }) => kind === 'file' && /\/bin\/[^/]+$/.test(path)) ?? elsewhere },
      says: `is on no PATH, since the tool ${build.name} has nothing in ${top}/bin`,
      hint: 'install its programs in $prefix/bin; an archive with a top folder needs <strip>1</strip>',
    };
  for (const file of programs) {
    const led = shipment.resolve(file.at);
    if ([top, BOX].some((folder) => isInside(folder, led)) && !shipment.fileAt(led))
      yield { ...found, file, says: `leads to ${led}, which is not in the tool`, hint: 'copy the file in its place' };
  }
}

export function* checkToolTraces(subject: Subject): Generator<Finding> {
  const tools = [...toolsUnder(subject.shipment.build)];
  if (tools.length === 0) return;
  for (const file of subject.shipment.files.filter(({ madeBy, kind }) => isTool(madeBy) && kind !== 'folder'))
    yield {
      ...{ code: 'tool-shipped', kind: 'packed', file, isError: true, isOfPair: true },
      says: `is packed, but ${file.madeBy.name} is a tool and does not ship`,
      hint: ifItShips(file.madeBy),
    };
  yield* pathsOfTools(subject, tools);
  yield* partsOfTools(subject, tools);
}

function* pathsOfTools({ shipment }: Subject, tools: readonly Build[]): Generator<Finding> {
  const toolOf = (path: string): Build | undefined =>
    tools.find(({ name }) => `${path}/`.startsWith(`${toolPrefixOf(name)}/`));
  for (const file of shipment.files.filter((each) => shipment.answersFor(each))) {
    const { target, elf, archive, place } = file;
    const found = (kind: string, isError: boolean, verb: string, path: string, hint: string): Finding => ({
      ...{ code: 'tool-path', kind, file, isError: isError && !place.isForeign, hint },
      says: `${verb} ${path}, but ${toolOf(path)!.name} is a tool and does not ship`,
    });
    const cure = 'have an ordinary build install that in the prefix, or name what the host provides';
    const led = target && posix.resolve(place.seenAt ?? '/', posix.dirname(file.path), target);
    const [interpreter] = [...interpretersOf(file), elf?.interpreter ?? ''].filter(toolOf);
    const isScript = interpretersOf(file).length > 0;
    // A later build may yet mend or remove what is not packed.
    const isPacked = archive !== undefined;
    if (led && toolOf(led)) yield found('link', true, 'is a link to', led, cure);
    else if (interpreter) yield found('start', isPacked || !isScript, 'is started by', interpreter, cure);
    else if (isScript || file.madeBy === shipment.build) {
      const [folder, named] = [elf?.runPath.find(toolOf), pathsIn(file, isScript).find(toolOf)];
      if (folder)
        yield found('run path', false, 'has on its run path', folder, 'take the tool out of the flags for the linker');
      else if (named && isScript) yield found('script', isPacked, 'runs or reads', named, cure);
      else if (named)
        yield found(
          'mention',
          false,
          'names',
          named,
          `if it is used where the file is installed, ${cure}; if it only tells of the build, leave it out, as with Go's -trimpath`,
        );
    }
  }
}

/** The paths into the tools' folder in a file, but for those in comments and debug information. */
function pathsIn({ kind, size, elf, path, bytes }: ShippedFile, isScript: boolean): string[] {
  // Objects hold debug information too, and what is linked from them is looked at.
  if (kind !== 'file' || /\.[ao]$/.test(path) || elf?.kind === 'symbols') return [];
  const inText = (text: string): string[] =>
    text.match(new RegExp(`${TOOLS_FOLDER}/[^\\0-\\x20"'\`:;,()<>|&]+`, 'g')) ?? [];
  const inData = (data: Buffer): string[] => {
    const paths: string[] = [];
    for (let at = data.indexOf(TOOLS_FOLDER); at >= 0 && paths.length < 100; at = data.indexOf(TOOLS_FOLDER, at + 1))
      paths.push(...inText(data.toString('utf8', at, at + LONGEST_PATH)).slice(0, 1));
    return paths;
  };
  if (elf && elf.sections.length > 0) return loadedSections(elf).flatMap(inData);
  if (isScript) return inText(String(bytes(0, CHUNK)).replace(/^\s*#.*/gm, ''));
  const paths: string[] = [];
  for (let from = 0; from < size && paths.length === 0; from += CHUNK)
    paths.push(...inData(bytes(from, CHUNK + LONGEST_PATH)));
  return paths;
}

const loadedSections = (elf: Elf): Buffer[] =>
  elf.sections.filter(({ name }) => /^\.(ro)?data|^\.gopclntab/.test(name)).map((section) => elf.contentOf(section));

/** Code that was copied or linked out of a tool. What an ordinary build makes from the same sources is on record. */
function* partsOfTools(subject: Subject, tools: readonly Build[]): Generator<Finding> {
  const { shipment } = subject;
  const { build } = shipment;
  const own = shipment.files.filter(({ madeBy, kind, path, elf, mode, size }) => {
    return madeBy === build && kind === 'file' && size > 0 && (elf ?? (mode & 0o111 || /\.(a|jar)$/.test(path)));
  });
  const shipped = new Set([build, ...allNeedsOf(build)].flatMap(({ sources }) => sources));
  const isOnRecord = ({ sources }: Build): boolean => sources.length > 0 && sources.every((each) => shipped.has(each));
  for (const tool of own.length > 0 ? tools : []) {
    const makers = [...allNeedsOf(tool), tool];
    if (makers.every(isOnRecord)) continue;
    const known = new Set(
      makers
        .flatMap((each) => (each !== tool && isOnRecord(each) ? installedBy(subject, each) : []))
        .map(({ path }) => path),
    );
    const parts = installedBy(subject, tool).filter(({ kind, path }) => kind === 'file' && !known.has(path));
    const shown = ({ path }: Member): string => `${toolPrefixOf(tool.name)}/${path}`;
    for (const file of own) {
      const part = parts.find(
        ({ hostPath, size }) => size === file.size && bytesOf(hostPath, size)(0, size).equals(file.bytes(0, size)),
      );
      if (part)
        yield {
          ...{ code: 'tool-shipped', kind: tool.name, file, isError: !file.place.isForeign },
          says: `is a copy of ${shown(part)}, but ${tool.name} is a tool and does not ship`,
          hint: ifItShips(tool),
        };
    }
    const binaries = shipment.binaries.filter(({ madeBy }) => madeBy === build);
    for (const part of parts.filter(({ path }) => /^lib(64)?\/[^/]+\.a$/.test(path)))
      for (const file of holdersOfCode(bytesOf(part.hostPath, part.size), binaries))
        yield {
          ...{ code: 'tool-shipped', kind: part.path, file, isError: false },
          says: `holds code of ${shown(part)}, but ${tool.name} is a tool and does not ship`,
          hint: ifItShips(tool),
        };
  }
}
