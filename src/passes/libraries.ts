// A program that is linked to a library of the host runs where it was built, and then fails or differs where it ships.
import { posix } from 'node:path';
import type { Build } from '../config/model.js';
import { allNeedsOf } from '../config/needs.js';
import { mountsOf } from '../isolation/view.js';
import { pathMatcher } from '../system/glob.js';
import { byName } from '../system/paths.js';
import { OTHER_PROCESSOR_HINT } from './architecture.js';
import { bytesOf, readElf } from './elf.js';
import type { Load } from './loader.js';
import { cureByOtherBuild } from './makers.js';
import { isRuntime } from './runtime.js';
import type { Finding, Shipment, ShippedFile } from './shipment.js';
import type { Subject } from './subject.js';
import { wordsForToolLibrary } from './tool-traces.js';

const allows = ({ hostLibraries }: Build, name: string): boolean =>
  hostLibraries.length > 0 && [name, posix.basename(name)].some(pathMatcher(hostLibraries));

const notFound = ({ loader }: Subject): Load[] => loader.loads.filter(({ found, name }) => !found && !isRuntime(name));

/** A library of that name which the file could load, wherever it lies. */
const shippedAs = (shipment: Shipment, { file, name }: Load): ShippedFile | undefined =>
  shipment.named(name).find(({ at }) => shipment.fileAt(at)?.elf?.machine === file.elf.machine);

/** The libraries beyond the runtime that the host has to provide. */
export function hostLibrariesOf(subject: Subject): string[] {
  const loads = notFound(subject).filter((load) => !shippedAs(subject.shipment, load));
  return [...new Set(loads.map(({ name }) => name))].sort(byName);
}

export function* checkLibraries(subject: Subject): Generator<Finding> {
  const { shipment, loader } = subject;
  // Without a prefix it is not known how a file is installed, or what starts it.
  const hasPrefix = mountsOf(subject.view, 'prefix').length > 0;
  for (const { file, name, found, doubt } of loader.loads)
    if (found && doubt && !isRuntime(name))
      yield {
        ...{ code: 'library-in-doubt', kind: name, file, isError: false },
        says: `finds ${found.shown} ${doubt}`,
        hint: 'start its run path with the folder of that library, as $LDFLAGS does',
      };
  const [isAllowed, isLoadedFirst] = [allowanceIn(subject), loadedFirstIn(subject)];
  for (const load of notFound(subject)) {
    const { file, name, root, isShadowed } = load;
    const own = shippedAs(shipment, load);
    const isPlugin = root.elf.kind === 'library' && !isShadowed;
    if (!hasPrefix && isAllowed(load)) continue;
    if (own ? isPlugin && isLoadedFirst(name) : isAllowed(load)) continue;
    const mayWork = own && (isPlugin || isAllowed(load) || (!isShadowed && own.at === `/usr/local/lib/${name}`));
    const ofTool = own ? undefined : wordsForToolLibrary(subject, name);
    yield {
      code: 'host-library',
      kind: name,
      file,
      isError: (hasPrefix || ofTool !== undefined) && !mayWork && !file.place.isForeign,
      ...(ofTool ?? (hasPrefix ? wordsFor(subject, load, own) : wordsWithoutPrefix(load, own))),
    };
  }
}

/** The build that made the file has allowed it, or one above that, or one from which the file was copied. */
function allowanceIn({ shipment: { build }, releaseOf }: Subject): (load: Load) => boolean {
  const identities = new Map<Build, Set<string | undefined>>();
  const identitiesIn = (need: Build): Set<string | undefined> =>
    identities.get(need) ??
    identities
      .set(need, new Set(releaseOf(need).map(({ hostPath, size }) => readElf(bytesOf(hostPath, size))?.identity())))
      .get(need)!;
  return ({ file: { madeBy, elf }, name }) => {
    const allowing = [build, ...allNeedsOf(build)].filter((each) => allows(each, name));
    if (allowing.some((each) => each === madeBy || allNeedsOf(each).has(madeBy))) return true;
    const identity = allowing[0] && elf.identity();
    return identity !== undefined && allowing.some((each) => identitiesIn(each).has(identity));
  };
}

/** Whether a library that is opened at run time can count on another: a program loads it, leads to it, or opens it by name. */
function loadedFirstIn({ shipment, loader }: Subject): (name: string) => boolean {
  const known = new Map<string, boolean>();
  const isLoaded = (name: string): boolean =>
    loader.loads.some((load) => load.name === name && load.found && load.root.elf.kind === 'program') ||
    shipment.binaries.some((file) => file.elf.kind === 'program' && loader.passesOn(file, name)) ||
    shipment.binaries.some(
      ({ elf }) =>
        elf.soname !== name &&
        elf.sections.some((each) => each.name === '.rodata' && elf.contentOf(each).includes(`${name}\0`)),
    );
  return (name) => known.get(name) ?? known.set(name, isLoaded(name)).get(name)!;
}

const globOf = (name: string): string => posix.basename(name).replace(/\.so\.[\d.]+$/, '.so.*');

function wordsWithoutPrefix({ file, name }: Load, own: ShippedFile | undefined): Pick<Finding, 'says' | 'hint'> {
  return {
    says: `needs ${name}, ${own ? `but its run path does not lead to ${own.shown}` : 'which does not ship with it'}`,
    hint: `${own ? 'give it' : 'ship that library, with'} a run path that starts with $ORIGIN; if the host or a start script is to provide it, add <hostLibrary>${globOf(name)}</hostLibrary> to ${file.madeBy.family}`,
  };
}

function wordsFor(
  subject: Subject,
  { file, name }: Load,
  own: ShippedFile | undefined,
): Pick<Finding, 'says' | 'hint'> {
  const { shipment } = subject;
  const [{ build }, maker] = [shipment, file.madeBy];
  if (own)
    return {
      says: `would load the host's ${name}, since its run path does not lead to ${own.shown}`,
      hint: `link with $LDFLAGS, and put no folder of the host before the prefix on the run path (it is ${file.elf.runPath.join(':') || 'empty'})`,
    };
  const other = shipment.named(name).find(({ at }) => shipment.fileAt(at)?.elf);
  if (other) return { says: `needs ${name}, but ${other.shown} is for another processor`, hint: OTHER_PROCESSOR_HINT };
  const cure =
    maker === build
      ? (cureByOtherBuild(subject, name) ??
        `add a build that installs it to the <dependency> of ${build.family}, or configure without it`)
      : `do not remove or replace it in ${build.family}`;
  const has = maker.hostLibraries.length > 0 ? ` (it has ${maker.hostLibraries.join(', ')})` : '';
  return {
    says: `needs ${name}, which is not in the prefix`,
    hint: `${cure}; if the host is to provide it, add <hostLibrary>${globOf(name)}</hostLibrary> to ${maker.family}${has}`,
  };
}
