// The third result: the records. They are never cached, but derived from the other two, the sources and the needed manifests.
import { join, relative } from 'node:path';
import type { Build, Config, Source } from '../../config/model.js';
import { hasLibraries } from '../../config/prefetch.js';
import { lastTaskOf } from '../../config/tasks.js';
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { archivePaths } from '../../inputs/archive-paths.js';
import type { RunFacts } from '../../inputs/facts.js';
import { visibleDigestsOf, wantsVisibleDigests } from '../../inputs/needed-release.js';
import { originOf } from '../../inputs/pristine.js';
import type { ResolvedBuild } from '../../inputs/resolve.js';
import { successOf } from '../../inputs/succeeded.js';
import { isReadAsToday, readingOf, withTodaysOrigins } from '../../inputs/tree-state.js';
import { imageOf, isolationOf } from '../../isolation/choose.js';
import { declaredIn } from '../../isolation/view.js';
import { destinationOf } from '../../outputs/archives.js';
import { compareFiles, recordedSide } from '../../records/compare.js';
import { manifestOf } from '../../records/describe-release.js';
import { haveSameResultFields } from '../../records/fields.js';
import { firstMadeOf } from '../../records/first-made.js';
import { layoutOf } from '../../records/layout.js';
import {
  filesOf,
  RECORD_NAMES,
  SPARE_MANIFEST,
  type Manifest,
  type ManifestPackage,
  type ManifestSource,
} from '../../records/manifest.js';
import { publishableFiles } from '../../records/publishable.js';
import { describeSource } from '../../records/source.js';
import { releaseDigest, stackUnder, type Stack } from '../../records/stack.js';
import { withheldVersionOf } from '../../records/version.js';
import { lookAt, writeWhole } from '../../system/files.js';
import { hashTree, sha256 } from '../../system/hash.js';
import { byName } from '../../system/paths.js';
import type { LockedProject, Project } from '../../workspace/project.js';
import type { Released, StoredFiles, StoredOutputs, TreeFacts } from '../../workspace/state.js';
import { describeTests } from '../test/results.js';
import { patchedTree } from '../tree/patched-tree.js';

/** A build's files, with their sources as today's config describes them. A tree is made aside only if that has to be read. */
export async function withTodaysSources(
  job: Job,
  project: LockedProject,
  build: Build,
  files: StoredFiles,
  facts: RunFacts,
): Promise<StoredFiles> {
  const sources: TreeFacts[] = [];
  for (const [index, source] of build.sources.entries()) {
    let tree = files.sources[index]!;
    if (!isReadAsToday(tree, source)) {
      // Its warnings were given when the source was built.
      const { folder, origin, applied, licenseFiles } = await patchedTree(
        { ...job, warn: () => {}, note: () => {} },
        project,
        source,
      );
      await project.scratch.discard(folder);
      tree = { origin, applied, licenseFiles, readBy: readingOf(source) };
    }
    const libraries =
      files.sources[index]!.libraries ??
      (hasLibraries(source) ? (await import('../libraries/stored.js')).librariesOf(project, source) : undefined);
    sources.push({ ...withTodaysOrigins(tree, source, facts.retrieved), libraries });
  }
  return { ...files, sources };
}

async function describeRelease(
  project: Project,
  resolved: ResolvedBuild,
  facts: RunFacts,
  files: StoredFiles,
  { archives, audit }: StoredOutputs,
  tests: Manifest['tests'],
): Promise<Manifest> {
  const { config, workspace } = project;
  const { build, values, env } = resolved;
  const { stack, releases } = neededBy(project, build);
  const declared = await publishableFiles([...declaredIn(resolved), ...resolved.packaged]);
  const folder = workspace.release(build.name);
  const entries = workspace.releases.scan(build.name);
  const holders = [...files.workspacePathIn, ...archives.flatMap((each) => (each.holdsWorkspacePath ? each.path : []))];
  return manifestOf(config, build, {
    version: withheldVersionOf(project, build),
    isFresh: files.hasFreshTrees,
    sources: build.sources.map((source, index) => describeSource(config, source, files.sources[index]!)),
    stack,
    values,
    otherValues: files.otherValues,
    dependencies: { files: declared, env, releases },
    newerFiles: resolved.newerFiles,
    sandbox: describeSandbox(config, resolved, facts),
    prefix: files.prefix,
    packages: await describePackages(project, resolved, facts),
    tests,
    hostLibraries: audit?.hostLibraries,
    glibc: audit?.glibc,
    workspacePathIn: holders.sort(byName),
    files: await filesOf(entries),
    ...layoutOf(folder, entries, isolationOf(build).umask ?? process.umask()),
  });
}

function neededBy(project: Project, build: Build): { stack: Stack; releases: Record<string, string> } {
  const stack = stackUnder(project, build);
  if (stack.unknown.length > 0)
    throw new BuildError(
      'release-stale',
      `${build.name} gets no records: the manifest of the needed release that holds ${stack.unknown[0]!.name} is changed or gone`,
      { at: build.at, hint: 'let no script write to the release of another build, and run `buildcreator full`' },
    );
  return {
    stack,
    releases: Object.fromEntries(build.needs.map(({ name }) => [name, releaseDigest(project.workspace, name)])),
  };
}

const describeImage = (config: Config, image: Source, facts: RunFacts): ManifestSource =>
  describeSource(config, image, { origin: originOf(facts.retrieved(image)!), applied: [] });

async function describePackages(
  { config, workspace }: Project,
  resolved: ResolvedBuild,
  facts: RunFacts,
): Promise<ManifestPackage[]> {
  const packages: ManifestPackage[] = [];
  for (const each of archivePaths(resolved).filter(({ archive }) => archive.packaging)) {
    const [{ format, base }, file] = [each.archive.packaging!, destinationOf(resolved, each)];
    packages.push({
      path: relative(workspace.release(resolved.build.name), file),
      format,
      ...(await (await import('../../records/packages.js')).describePackage(file, format)),
      base: base && describeImage(config, base, facts),
    });
  }
  return packages;
}

function describeSandbox(config: Config, { build, conditions }: ResolvedBuild, facts: RunFacts): Manifest['sandbox'] {
  if (!conditions) return undefined;
  const { isConfined, asksForNetwork, hostTools, mounts, caches = [] } = conditions;
  const image = imageOf(build);
  return {
    used: isConfined,
    network: asksForNetwork || !isConfined,
    hostTools,
    image: image && describeImage(config, image, facts),
    mounts: Object.keys(mounts).length > 0 ? mounts : undefined,
    caches: caches.length > 0 ? caches : undefined,
  };
}

/** In a rebuild, a release that has come out the same may get the records that it first had. */
function firstRecords(config: Config, made: Manifest): ReadonlyMap<string, Buffer> | undefined {
  const first = firstMadeOf(config, made.build);
  first?.onRemade(made);
  if (!first?.records || !haveSameResultFields(first.manifest, made)) return undefined;
  return compareFiles(recordedSide(first.manifest), recordedSide(made)).length === 0 ? first.records : undefined;
}

/** Writes the records, and stores the release as finished, unless a test has yet to pass. */
export async function writeRecords(
  job: Job,
  project: LockedProject,
  resolved: ResolvedBuild,
  facts: RunFacts,
): Promise<void> {
  const { build, inputs } = resolved;
  const { files, outputs } = project.workspace.releases.get(build.name) as Required<Released>;
  const tests = await describeTests(project, resolved, facts);
  if (!tests) {
    const digest = await hashTree(project.workspace.releases.without(build.name, ['records']));
    return project.workspace.releases.expectOutputs(build.name, { ...outputs, digest });
  }
  const manifest = await describeRelease(project, resolved, facts, files, outputs, tests);
  const { config, workspace, scratch } = project;
  const folder = workspace.release(build.name);
  const taken = [...RECORD_NAMES, SPARE_MANIFEST].filter((name) => lookAt(join(folder, name)));
  for (const name of taken.filter((each) => each !== SPARE_MANIFEST))
    job.warn({
      code: 'record-taken',
      message: `a script of ${build.name} wrote ${name}, so the record of that name is left out`,
      at: build.at,
      hint: 'give the file another name',
    });
  const packages = manifest.sandbox?.hostTools ? facts.hostTools().packages : undefined;
  const contents =
    firstRecords(config, manifest) ??
    (await import('../../records/record-set.js')).recordsOf(manifest, taken, { executor: files.executor, packages });
  const digests = Object.fromEntries([...contents].map(([name, bytes]) => [name, sha256(bytes)]));
  workspace.releases.expectRecords(build.name, digests);
  const partialIn = lookAt(folder)!.dev === lookAt(workspace.own)!.dev ? scratch.folder() : folder;
  for (const [name, bytes] of contents) writeWhole(join(folder, name), bytes, partialIn);
  await workspace.releases.finish(build.name, {
    ...successOf(lastTaskOf(build), inputs, files.trees),
    handover: wantsVisibleDigests(config) ? await visibleDigestsOf(workspace, build, manifest) : undefined,
    skippedTests: tests.filter(({ result }) => result === 'skipped').length || undefined,
    madeIn: manifest.workspacePathIn && config.root,
  });
}
