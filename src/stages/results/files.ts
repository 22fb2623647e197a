// The first result: what a build's scripts have left in its release folder and its prefix.
import { join, relative } from 'node:path';
import type { Build } from '../../config/model.js';
import { archivePaths } from '../../inputs/archive-paths.js';
import type { ResolvedBuild } from '../../inputs/resolve.js';
import { isolationOf } from '../../isolation/choose.js';
import { capturePrefix } from '../../isolation/prefix/capture.js';
import { noteHandedOn } from '../../isolation/prefix/handed-on.js';
import { finalPrefixOf, PREFIX_FOLDER } from '../../isolation/prefix/layers.js';
import { mountsOf } from '../../isolation/view.js';
import { destinationOf } from '../../outputs/archives.js';
import { firstMadeOf } from '../../records/first-made.js';
import { filesOf, RECORD_NAMES, SPARE_MANIFEST } from '../../records/manifest.js';
import { workspacePathFinder } from '../../records/workspace-path.js';
import { isFile, makeFolder, removeFile } from '../../system/files.js';
import { hashFile, hashTree } from '../../system/hash.js';
import { scan, type Entry } from '../../system/tree.js';
import type { Job } from '../../events/job.js';
import type { LockedProject, Project } from '../../workspace/project.js';
import type { BuiltFiles } from '../../workspace/state.js';

/** Adds the build's part of the prefix to its release folder, and describes that as it then stands. */
export async function takeFiles(
  job: Job,
  project: LockedProject,
  resolved: ResolvedBuild,
  run: Pick<BuiltFiles, 'hasFreshTrees' | 'executor'>,
): Promise<BuiltFiles> {
  const { config, workspace } = project;
  const { build } = resolved;
  await removeCopiedRecords(project, build);
  const prefix = await capturePrefix(project, build);
  const folder = makeFolder(workspace.release(build.name));
  // After a single target, these are the archives of the run before.
  const replaced = new Set(archivePaths(resolved).map((each) => relative(folder, destinationOf(resolved, each))));
  const all = scan(folder);
  const entries = all.filter(({ path }) => !replaced.has(path));
  if (prefix)
    workspace.releases.keepInMind(
      build.name,
      all.filter(({ path }) => `${path}/`.startsWith(`${PREFIX_FOLDER}/`)),
    );
  if (prefix) await noteHandedOn(workspace, build, all, prefix.deleted);
  const holders = new Set<string>();
  if (isolationOf(build).seesWorkspace)
    await filesOf(entries, ({ path }) => workspacePathFinder(config, () => holders.add(path)));
  const trees = mountsOf(resolved, 'tree').flatMap(({ name }) => workspace.trees.get(name) ?? []);
  return {
    ...run,
    digest: await hashTree(entries, 'linked'),
    isReusable: entries.length === all.length || !run.hasFreshTrees,
    sources: trees.map(({ origin, applied, licenseFiles, readBy }) => ({ origin, applied, licenseFiles, readBy })),
    prefix,
    keptSources: await keptSourcesOf(job, project, resolved, prefix, () => entries),
    workspacePathIn: [...holders],
  };
}

/** Keeps the sources that its binaries name, if it is to. Those include the binaries in its archives of trees. */
export async function keptSourcesOf(
  job: Job,
  project: LockedProject,
  resolved: ResolvedBuild,
  prefix: BuiltFiles['prefix'],
  entriesOf: () => Entry[],
): Promise<string | undefined> {
  const { build } = resolved;
  if (!build.keepsSources) return undefined;
  const { keepSources } = await import('../../outputs/kept-sources.js');
  const installed = prefix && (await finalPrefixOf(project.workspace, build, prefix.deleted));
  return keepSources(job, project, resolved, entriesOf(), installed);
}

/** Removes the records of needed releases that a script has copied to the top of its own, where they would be untrue. */
async function removeCopiedRecords({ config, workspace }: Project, build: Build): Promise<void> {
  const recorded = firstMadeOf(config, build.name)?.manifest.files;
  for (const name of [...RECORD_NAMES, SPARE_MANIFEST]) {
    const file = join(workspace.release(build.name), name);
    if (!isFile(file) || recorded?.some(({ path }) => path === name)) continue;
    const digest = await hashFile(file);
    if (build.needs.some((need) => workspace.releases.get(need.name)?.records?.[name] === digest)) removeFile(file);
  }
}
