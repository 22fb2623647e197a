// Writes one package of a build, once it is known to be whole and to fit beside the others.
import { join, posix } from 'node:path';
import type { PackageFormat } from '../../config/package/relations.js';
import type { Job } from '../../events/job.js';
import type { ResolvedBuild } from '../../inputs/resolve.js';
import type { InPrefix } from '../../isolation/prefix/layers.js';
import { memberOf, type Member } from '../../passes/member.js';
import type { LockedProject } from '../../workspace/project.js';
import type { PlannedArchive } from '../archives.js';
import type { Output } from '../packers.js';
import { badPackage } from './contents.js';
import { deb } from './deb.js';
import { needsOf } from './needs.js';
import { neighboursOf, refuseOverlap } from './neighbours.js';
import { oci } from './oci.js';
import type { PackagePacker } from './packing.js';
import { rpm } from './rpm.js';
import { checkScripts } from './scripts.js';
import { unitsOf } from './starts.js';

const PACKERS: Readonly<Record<PackageFormat, PackagePacker>> = { deb, rpm, oci };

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
  const neighbours = await neighboursOf({ project, resolved, prefix: output.prefix, outputs: [] }, planned);
  refuseOverlap(settled, members, neighbours);
  if (format !== 'oci') await checkScripts(job, settled);
  const prefix = [...output.prefix].map(([path, { entry, by }]) => ({
    ...memberOf(entry, by),
    path: posix.join(settled.prefix, path).slice(1),
  }));
  const needs = needsOf(
    resolved,
    settled,
    members,
    prefix,
    neighbours,
    format === 'oci' ? [] : unitsOf(settled, members),
  );
  const folder = project.scratch.folder();
  let files = 0;
  const newFile = (): string => join(folder, String(files++));
  await PACKERS[format](job, members, { ...output, project, resolved, planned, settled, needs, newFile }, to);
  await project.scratch.discard(folder);
}
