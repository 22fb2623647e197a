import { basename, dirname, join, relative } from 'node:path';
import { symbolsOf } from '../config/passes.js';
import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import { archivePaths, type ArchivePaths } from '../inputs/archive-paths.js';
import type { InputKind } from '../inputs/kinds.js';
import type { ResolvedBuild } from '../inputs/resolve.js';
import { isolationOf } from '../isolation/choose.js';
import type { InPrefix } from '../isolation/prefix/layers.js';
import { mountAt, mountsOf, type View } from '../isolation/view.js';
import type { Member } from '../passes/member.js';
import { workspacePathFinder } from '../records/workspace-path.js';
import { digestOf } from '../system/hash.js';
import { isInside, shownPath } from '../system/paths.js';
import { VERSION } from '../system/version.js';
import type { LockedProject, Project } from '../workspace/project.js';
import type { BuiltFiles, StoredOutput } from '../workspace/state.js';
import { followed } from './content.js';
import { asShipped, droppedModes, isDropped } from './members.js';
import { objcopySettingsOf } from './objcopy.js';
import { planPackages, type PlannedPackage } from './package/plan.js';
import { archiveDate, refuseFailedValues } from './values.js';

/** Jars hold the libraries of many systems, and Java picks one. */
export const isJar = (name: string): boolean => /\.[jw]ar$/.test(name);

/** An archive that is about to be made. */
export interface PlannedArchive extends ArchivePaths, Pick<StoredOutput, 'path' | 'key'>, Partial<PlannedPackage> {
  /** Where it goes on this machine. */
  readonly file: string;
  readonly isStripped: boolean;
}

/** Checks where a build's archives go, and says what each is made from. */
export function planArchives(job: Job, project: Project, resolved: ResolvedBuild, files: BuiltFiles): PlannedArchive[] {
  const { config, workspace } = project;
  const { build, inputs } = resolved;
  const folder = workspace.release(build.name);
  const paths = archivePaths(resolved).map((each) => ({ ...each, file: destinationOf(resolved, each) }));
  const packages = planPackages(project, resolved);
  const anywhere = (path: string): string =>
    isInside(config.root, path) ? relative(config.root, path) : shownPath(config.cwd, path);
  const needed = inputs.flatMap(({ kind, name, value }) =>
    ['release', 'prefix', 'packedRelease'].includes(kind) ? [[kind, name, value]] : [],
  );
  const mayHold = ({ from, packsTree }: ArchivePaths, { to }: ArchivePaths): boolean =>
    packsTree ? isInside(from, to) : mountAt(resolved, from)?.mount.role !== 'prefix';
  const isStripped = ({ archive, to }: ArchivePaths): boolean => !!symbolsOf(build) && !archive.isSymbols && !isJar(to);
  const valuesOf = (...kinds: InputKind[]): unknown[] =>
    inputs.flatMap(({ kind, name, value }) => (kinds.includes(kind) ? [[kind, name, value]] : []));
  const strippingOf = (each: ArchivePaths): unknown[] => [
    ...(isStripped(each) ? [valuesOf('tools', 'image', 'mount'), objcopySettingsOf(resolved)] : []),
    ...(each.archive.isSymbols ? [files.keptSources, valuesOf('keptSources')] : []),
  ];
  return paths.map((each, index) => {
    const { archive, to, file } = each;
    if (paths.slice(index + 1).some((other) => other.file === file)) {
      throw new BuildError('bad-value', `two archives would be written to ${shownPath(config.cwd, file)}`, {
        at: archive.to.at,
        hint: 'give each a <to> of its own',
      });
    }
    refuseFailedValues(resolved, [archive.from, archive.to]);
    if (!isInside(folder, file)) {
      job.warn({
        code: 'archive-outside',
        message: `${shownPath(config.cwd, file)} is outside the release folder, so no record covers it`,
        at: archive.to.at,
        hint: 'start <to> with $release/',
      });
    }
    // One that packs the release may hold those before it.
    const holds = paths
      .slice(0, index + 1)
      .filter((other) => other === each || archive.isSymbols === true || mayHold(each, other));
    const isMoved = (other: ArchivePaths): boolean => !!other.archive.isRelocatable && !archive.isSymbols;
    const settings = holds.map((other) => [
      anywhere(other.from),
      anywhere(other.to),
      ...strippingOf(other),
      ...(isMoved(other) ? ['relocatable'] : []),
      ...(other.archive.packaging ? [packages.get(other.archive)!.digest] : []),
    ]);
    const umask = isolationOf(build).umask ?? process.umask();
    const key = digestOf([
      VERSION,
      files.digest,
      files.prefix,
      each.packsTree ? needed.filter(([kind]) => kind !== 'packedRelease') : needed,
      settings,
      anywhere(to),
      archiveDate(resolved),
      umask,
      build.rules.keepsModesAndLinks,
    ]);
    return { ...each, ...packages.get(archive), path: relative(folder, file), key, isStripped: isStripped(each) };
  });
}

/** A build with a box names its paths as it sees them, and of those only its release folder lasts. */
export function destinationOf(view: View, { archive, to }: ArchivePaths): string {
  if (mountsOf(view, 'box').length === 0) return to;
  const folder = followed(view, dirname(to));
  if (folder?.mount.role === 'release') return join(folder.hostPath, basename(to));
  throw new BuildError('bad-value', `${view.build.name} is sandboxed, so it cannot write ${to}`, {
    at: archive.to.at,
    hint: 'start <to> with $release/',
  });
}

/** Writes an archive to `into`. Returns whether it holds the workspace's path. */
export async function packArchive(
  job: Job,
  project: LockedProject,
  resolved: ResolvedBuild,
  planned: PlannedArchive,
  { members, prefix }: { readonly members: Iterable<Member>; readonly prefix?: ReadonlyMap<string, InPrefix> },
  into: string,
): Promise<boolean> {
  const [{ config }, { archive, from, file }] = [project, planned];
  // Loading tar and zlib would slow a run that has nothing to pack.
  const { packerOf } = await import('./packers.js');
  const { build } = resolved;
  const [dropped, umask] = [[] as Member[], process.umask()];
  let [isEmpty, holdsPath] = [true, false];
  const readerOf = ({ target }: Member): ((data: Buffer) => void) => {
    const finder = workspacePathFinder(config, () => (holdsPath = true));
    if (target) finder(Buffer.from(target));
    return finder;
  };
  // They may be found while the first are being compressed.
  function* shipped(): Generator<Member> {
    for (const member of members) {
      const result = member.owner ? member : asShipped(member);
      isEmpty &&= member.kind === 'folder';
      if (isDropped(member, result.mode, umask)) dropped.push(member);
      yield result;
    }
  }
  const output = {
    ...{ name: file, top: archive.isSymbols ? '' : basename(from), time: archiveDate(resolved) },
    ...(isolationOf(build).seesWorkspace && { readerOf }),
  };
  if (archive.packaging) {
    const { packPackage } = await import('./package/pack.js');
    await packPackage(job, project, resolved, planned, [...shipped()], { ...output, prefix: prefix! }, into);
  } else await packerOf(file)(job, shipped(), output, into);
  if (dropped.length > 0 && build.rules.keepsModesAndLinks)
    job.warn({ ...droppedModes(file, dropped), at: archive.from.at });
  if (isEmpty)
    job.warn({
      code: 'archive-empty',
      message: `${basename(file)} holds no file`,
      at: archive.from.at,
      hint: 'check that a script installs or copies something there',
    });
  return holdsPath;
}
