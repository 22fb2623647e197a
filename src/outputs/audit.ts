// Gathers what a build ships for the audit: its prefix, its release folder, and the members of each archive.
import { basename, join, posix, relative } from 'node:path';
import { hasArchiveName, hasOptInArchiveName } from '../archive/detect.js';
import { listArchive } from '../archive/list.js';
import type { Build } from '../config/model.js';
import { BuildError, type Problem } from '../events/error.js';
import type { Job } from '../events/job.js';
import type { ResolvedBuild } from '../inputs/resolve.js';
import { PREFIX_FOLDER, replacedBy, type Prefix } from '../isolation/prefix/layers.js';
import { mountsOf } from '../isolation/view.js';
import { audit, type Verdict } from '../passes/audit.js';
import { memberOf, type Member } from '../passes/member.js';
import { isRead, Shipment, type Listed, type Place } from '../passes/shipment.js';
import { scan } from '../system/tree.js';
import type { LockedProject } from '../workspace/project.js';
import type { Workspace } from '../workspace/workspace.js';
import { isJar, type PlannedArchive } from './archives.js';
import { compilerTargetOf } from './compiler.js';
import { compiledBeside } from './compiled.js';
import type { Content } from './content.js';

/** An `<archive>` with its members, or as it was packed if the tree that they came from is gone. */
export type Audited = { readonly planned: PlannedArchive } & (
  { readonly content: Content; readonly members: readonly Member[] } | { readonly packed: string }
);

export async function auditBuild(
  job: Job,
  project: LockedProject,
  resolved: ResolvedBuild,
  prefix: Prefix | undefined,
  archives: readonly Audited[],
): Promise<Verdict> {
  const { workspace, scratch } = project;
  const { build } = resolved;
  const [folder, installedAt] = [workspace.release(build.name), mountsOf(resolved, 'prefix')[0]?.path];
  const skip = (_: string, path: string): boolean =>
    (prefix !== undefined && path === join(folder, PREFIX_FOLDER)) ||
    archives.some(({ planned }) => planned.file === path);
  const loose = scan(folder, { skip }).map((entry) => memberOf(entry, build));
  const release: Place = { shown: '$release', seenAt: resolved.places.release(build.name), members: loose };
  const installed: Place = {
    ...{ shown: installedAt ?? '', seenAt: installedAt, installedAt },
    members: [],
  };
  const packedIn = new Map([installed, release].map((place) => [place, new Map<string, string>()]));
  // A file that a pass has changed is judged as it is shipped.
  const asPacked = new Map([installed, release].map((place) => [place, new Map<string, Member>()]));
  const ofArchives = new Map<Place, string>();
  const spools: string[] = [];
  const listed = async (file: string, name: string): Promise<Listed[]> => {
    spools.push(scratch.folder());
    return (await listArchive(job, { file, name }, spools.at(-1)!, isRead)).map((entry) => ({
      ...entry,
      madeBy: build,
    }));
  };

  for (const each of archives.filter(({ planned }) => !isJar(planned.file) && !planned.archive.isSymbols)) {
    const { archive, from, file } = each.planned;
    const [name, shown] = [basename(file), archive.from.text];
    if ('packed' in each) {
      const members = (await listed(each.packed, name)).map((member) => ({
        ...member,
        path: member.path.replace(/^[^/]*\/?/, ''),
      }));
      ofArchives.set({ shown, seenAt: from, members }, name);
      continue;
    }
    const { content } = each;
    const { role, path } = content.mount;
    // What a package adds to the prefix has an owner, and its place is known too.
    const [members, added] = [each.members.filter(({ owner }) => !owner), each.members.filter(({ owner }) => owner)];
    if (added.length > 0) ofArchives.set({ shown: '', installedAt: '', members: added }, name);
    const within = role === 'prefix' ? installed : role === 'release' ? release : undefined;
    if (!within) ofArchives.set({ shown, seenAt: content.path, members, isForeign: role === 'dependency' }, name);
    const top = relative(path, content.path);
    for (const member of within ? members : []) {
      const isBelow = member.path !== '' && !member.path.startsWith('..');
      const inner = isBelow ? (top && `${top}/`) + member.path : relative(path, posix.join(content.path, member.path));
      packedIn.get(within!)!.set(inner || '.', name);
      if (each.planned.isStripped || archive.isRelocatable)
        asPacked.get(within!)!.set(inner || '.', { ...member, path: inner || '.' });
    }
  }
  // An archive of the release folder holds the build's own part of the prefix.
  for (const [path, name] of packedIn.get(release)!)
    if (path.startsWith(`${PREFIX_FOLDER}/`)) packedIn.get(installed)!.set(path.slice(PREFIX_FOLDER.length + 1), name);

  for (const [path, member] of asPacked.get(release)!)
    if (path.startsWith(`${PREFIX_FOLDER}/`)) {
      const inner = path.slice(PREFIX_FOLDER.length + 1);
      asPacked.get(installed)!.set(inner, { ...member, path: inner });
    }
  if (prefix) Object.assign(installed, await membersOfPrefix(workspace, build, prefix, packedIn.get(installed)!));
  for (const [place, changed] of asPacked)
    Object.assign(place, { members: place.members.map((member) => changed.get(member.path) ?? member) });

  const unread: Problem[] = [];
  for (const { path, kind } of build.rules.auditsOutputs ? loose : []) {
    if (kind !== 'file' || !(hasArchiveName(path) || (hasOptInArchiveName(path) && !path.endsWith('.7z')))) continue;
    try {
      ofArchives.set(
        { shown: `$release/${path}`, members: await listed(join(folder, path), path), isForeign: true },
        path,
      );
    } catch (error) {
      if (!(error instanceof BuildError) || job.signal.aborted) throw error;
      unread.push({ code: 'archive-unread', message: `$release/${path} is not audited: ${error.message}` });
    }
  }

  const shipment = new Shipment(
    build,
    [installed, release, ...ofArchives.keys()],
    (place, { path }) => ofArchives.get(place) ?? packedIn.get(place)!.get(path),
  );
  const replaced = prefix ? await replacedBy(workspace, build, prefix) : [];
  try {
    const verdict = await audit(shipment, {
      view: resolved,
      replaced: new Map(replaced.map(({ entry, by }) => [entry.path, memberOf(entry, by)])),
      builds: project.config.builds,
      isReleased: ({ name }) => workspace.releases.get(name)?.done !== undefined,
      releaseOf: (need: Build) => scan(workspace.release(need.name)).map((entry) => memberOf(entry, need)),
      compilerTarget: () => compilerTargetOf(job, project, resolved),
    });
    return { ...verdict, warnings: [...unread, ...verdict.warnings] };
  } finally {
    for (const spool of spools) await scratch.discard(spool);
  }
}

const isLibrary = (path: string): boolean => path.endsWith('.a') || path.endsWith('.so');

/** Most of a large prefix is data that the build has neither made nor packed, and that matters only if something names it. */
async function membersOfPrefix(
  workspace: Workspace,
  build: Build,
  prefix: Prefix,
  packed: ReadonlyMap<string, string>,
): Promise<Pick<Place, 'members' | 'dataAt'>> {
  const compiled = new Map<Build, ReadonlySet<string>>();
  const members: Listed[] = [];
  for (const each of prefix.list) {
    const { by, entry } = each;
    if (!compiled.has(by)) compiled.set(by, await compiledBeside(workspace, each));
    const isData = !compiled.get(by)!.has(entry.path);
    if (!isData || by === build || entry.kind === 'link' || packed.has(entry.path) || isLibrary(entry.path))
      members.push(Object.assign(memberOf(entry, by), { isData }));
  }
  const dataAt = (path: string): Listed | undefined => {
    const found = prefix.get(path);
    return found && memberOf(found.entry, found.by);
  };
  return { members, dataAt };
}
