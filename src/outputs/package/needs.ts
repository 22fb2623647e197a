// What a package's programs need from outside it: libraries of the host, and files that another package holds.
import { posix } from 'node:path';
import type { Package } from '../../config/package/settle.js';
import { architectureNamed, ARCHITECTURES, type Architecture } from '../../config/runs-on.js';
import type { ResolvedBuild } from '../../inputs/resolve.js';
import { machineOf, OTHER_PROCESSOR_HINT } from '../../passes/architecture.js';
import { Loader, type Load } from '../../passes/loader.js';
import type { Member } from '../../passes/member.js';
import { interpretersOf, Shipment, type ShippedFile } from '../../passes/shipment.js';
import { Tools } from '../../passes/tools.js';
import { isInside, resolveLinks } from '../../system/paths.js';
import { badPackage } from './contents.js';
import type { Neighbour } from './neighbours.js';
import type { Unit } from './starts.js';

export interface Needs {
  /** None if neither it nor its prefix holds machine code. */
  readonly architecture?: Architecture;
  readonly files: readonly ShippedFile[];
  /** Each need of a library that is not shipped. */
  readonly ofHost: readonly Load[];
  /** The other packages of its build that it cannot work without. */
  readonly siblings: readonly Package[];
}

/** One file for each processor that these have code for. */
const codeIn = (files: readonly ShippedFile[]): Map<string, ShippedFile> =>
  new Map(files.flatMap((file) => [machineOf(file) ?? []].flat().map((machine) => [machine, file] as const)));

/** Headers and the like are made for one processor too, so a package with no code has that of its prefix. */
function architectureOf(
  { build }: ResolvedBuild,
  { name, at }: Package,
  files: readonly ShippedFile[],
  all: readonly ShippedFile[],
): Architecture | undefined {
  const own = codeIn(files);
  const code = own.size > 0 ? own : codeIn(all);
  const [first, second] = code.values();
  if (first && build.runsOn.architecture) return architectureNamed(build.runsOn.architecture.text);
  const found = second ? undefined : ARCHITECTURES.find(({ machine }) => code.has(machine));
  if (found || own.size === 0) return found;
  throw second
    ? badPackage(
        `${name} holds ${first!.at} and ${second.at}, which are for different processors`,
        at,
        `<exclude> one; ${OTHER_PROCESSOR_HINT}`,
      )
    : badPackage(
        `${first!.at} is for a processor that no package can name`,
        at,
        '<exclude> it, or ship it in an <archive>',
      );
}

/** `prefix` is the whole of it, by paths from the root, so that what the package leaves out is not taken for the host's. */
export function needsOf(
  resolved: ResolvedBuild,
  settled: Package,
  members: readonly Member[],
  prefix: readonly Member[],
  neighbours: readonly Neighbour[],
  units: readonly Unit[],
): Needs {
  const held = new Set(members.map(({ path }) => `/${path}`));
  const all = [...prefix.filter(({ path }) => !held.has(`/${path}`)), ...members];
  const shipment = new Shipment(resolved.build, [{ shown: '', installedAt: '', members: all }], () => undefined);
  const byPath = new Map(shipment.files.map((file) => [file.at, file]));
  const files = shipment.files.filter(({ at }) => held.has(at));
  const needed = new Set<Package>();

  /** Each link on the way has to be installed too. Returns what no package holds. */
  const follow = (path: string): string | undefined => {
    const steps: string[] = [];
    const end = resolveLinks(path, (each) => {
      const { target } = byPath.get(each) ?? {};
      if (target !== undefined) steps.push(each);
      return target;
    });
    return [...steps, end].find((step) => {
      if (held.has(step) || !byPath.has(step)) return false;
      // A package has a folder if it has anything in that.
      const paths =
        byPath.get(step)!.kind === 'folder' ? [...byPath.keys()].filter((each) => isInside(step, each)) : [step];
      const other = neighbours.find(({ holds }) => paths.some(holds));
      if (other?.isSibling) needed.add(other.settled);
      return !other;
    });
  };
  const demand = (file: ShippedFile, verb: string, path: string): void => {
    const missing = follow(path);
    if (missing === undefined) return;
    throw badPackage(
      `${file.at} ${verb} ${missing}, which ${settled.name} leaves out`,
      settled.at,
      'have this <package> or another of its build and format hold it, or name the package of a needed build that does in a <depends>',
    );
  };

  const loads = new Loader(shipment, new Tools(resolved), undefined).loads.filter(({ file }) => held.has(file.at));
  for (const { file, name, found } of loads) {
    const copies = shipment
      .named(posix.basename(name))
      .filter(({ at }) => shipment.fileAt(at)?.elf?.machine === file.elf.machine);
    const copy = found ? copies.find(({ at }) => shipment.fileAt(at) === found) : copies[0];
    if (copy) demand(file, 'needs', copy.at);
  }
  for (const file of files) {
    if (file.kind === 'link') demand(file, 'is a link to', file.at);
    for (const path of interpretersOf(file))
      if (isInside(settled.prefix, posix.resolve('/', path))) demand(file, 'is run by', path);
  }
  for (const { path, programs } of units)
    for (const program of programs) if (program.startsWith('/')) demand(byPath.get(path)!, 'starts', program);
  // A plug-in may count on a shipped library that its program has loaded, which the audit has looked into.
  const isOfHost = ({ file, name, found, isShadowed, root }: Load): boolean =>
    !found &&
    (!!isShadowed ||
      root.elf.kind === 'program' ||
      !shipment.named(name).some(({ at }) => shipment.fileAt(at)?.elf?.machine === file.elf.machine));
  return {
    architecture: architectureOf(resolved, settled, files, shipment.files),
    files,
    ofHost: loads.filter(isOfHost),
    siblings: [...needed],
  };
}
