// Writes one package of a build, once it is known to be whole and to fit beside the others.
import { join, posix } from 'node:path';
import { packagingsOf } from '../../config/model.js';
import { allNeedsOf } from '../../config/needs.js';
import type { PackageFormat } from '../../config/package/relations.js';
import type { Package } from '../../config/package/settle.js';
import type { Job } from '../../events/job.js';
import type { ResolvedBuild } from '../../inputs/resolve.js';
import type { InPrefix } from '../../isolation/prefix/layers.js';
import { memberOf, type Member } from '../../passes/member.js';
import type { LockedProject } from '../../workspace/project.js';
import type { PlannedArchive } from '../archives.js';
import type { Output } from '../packers.js';
import { badPackage, selectorOf } from './contents.js';
import { deb } from './deb.js';
import { needsOf, type Neighbours } from './needs.js';
import { oci } from './oci.js';
import { relationsFor, type PackagePacker } from './packing.js';
import { rpm } from './rpm.js';
import { checkScripts } from './scripts.js';

const PACKERS: Readonly<Record<PackageFormat, PackagePacker>> = { deb, rpm, oci };

/** An image stands alone, and so does a package from those that it is an alternative to. */
function neighboursOf({ build }: ResolvedBuild, { archive, settled, siblings = [] }: PlannedArchive): Neighbours {
  const { format } = archive.packaging!;
  if (format === 'oci') return { siblings: [], named: [] };
  const names = (relations: Package['depends']): string[] =>
    relationsFor(format, relations).flatMap(({ choices }) => choices.map(({ name }) => name));
  const shuns = ({ conflicts, replaces }: Package, { name }: Package): boolean =>
    names([...conflicts, ...replaces]).includes(name);
  return {
    siblings: siblings.filter(
      (other) => other.name !== settled!.name && !shuns(settled!, other) && !shuns(other, settled!),
    ),
    named: [...allNeedsOf(build)]
      .flatMap(packagingsOf)
      .flatMap((each) =>
        each.format === format && names(settled!.depends).includes(each.foreseen.name) ? each.foreseen : [],
      ),
  };
}

/** dpkg and rpm would find this out only on the customer's system. */
function refuseOverlap(settled: Package, members: readonly Member[], { siblings }: Neighbours): void {
  for (const other of siblings) {
    const takes = selectorOf(other);
    const added = new Set([
      ...other.places.map(({ to }) => to),
      ...other.commands.map(({ text }) => `/usr/bin/${posix.basename(text)}`),
    ]);
    const shared = members.find(
      ({ path, kind, owner }) =>
        kind !== 'folder' && (added.has(`/${path}`) || (!owner && takes(posix.relative(settled.prefix, `/${path}`)))),
    );
    if (shared)
      throw badPackage(
        `${settled.name} and ${other.name} both hold /${shared.path}, so they cannot be installed together`,
        settled.at,
        `<exclude> it from one, or add <conflicts>${other.name}</conflicts>`,
      );
  }
}

export async function packPackage(
  job: Job,
  project: LockedProject,
  resolved: ResolvedBuild,
  planned: PlannedArchive,
  members: readonly Member[],
  output: Output & { readonly prefix: ReadonlyMap<string, InPrefix> },
  to: string,
): Promise<void> {
  const [settled, { format }] = [planned.settled!, planned.archive.packaging!];
  const unnamed = members.find(({ path }) => /\p{Cc}/u.test(path));
  if (unnamed && format !== 'oci')
    throw badPackage(
      `${JSON.stringify(`/${unnamed.path}`)} has a control character in its name`,
      settled.at,
      'rename or <exclude> it',
    );
  const neighbours = neighboursOf(resolved, planned);
  refuseOverlap(settled, members, neighbours);
  if (format !== 'oci') await checkScripts(job, settled);
  const prefix = [...output.prefix].map(([path, { entry, by }]) => ({
    ...memberOf(entry, by),
    path: posix.join(settled.prefix, path).slice(1),
  }));
  const needs = needsOf(resolved, settled, members, prefix, neighbours);
  const folder = project.scratch.folder();
  let files = 0;
  const newFile = (): string => join(folder, String(files++));
  await PACKERS[format](job, members, { ...output, project, resolved, planned, settled, needs, newFile }, to);
  await project.scratch.discard(folder);
}
