import { join } from 'node:path';
import { imageOf, isConfined, type Build, type Config } from '../config/model.js';
import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import type { RunFacts } from '../inputs/facts.js';
import { handoverOf, hasOldRecords } from '../inputs/handover.js';
import { originOf } from '../inputs/pristine.js';
import { type ResolvedBuild } from '../inputs/resolve.js';
import { entriesOf } from '../inputs/sight.js';
import { compareFiles, recordedSide } from '../records/compare.js';
import { haveSameResultFields } from '../records/fields.js';
import { firstMadeOf } from '../records/first-made.js';
import { layoutOf } from '../records/layout.js';
import {
  filesOf,
  manifestOf,
  RECORD_NAMES,
  SPARE_MANIFEST,
  withStack,
  type Manifest,
  type RunDetails,
} from '../records/manifest.js';
import { describeSource, manifestOfRelease, releaseDigest, stackUnder, type Stack } from '../records/stack.js';
import { withheldVersionOf } from '../records/version.js';
import { workspacePathFinder } from '../records/workspace-path.js';
import { isFile, lookAt, makeFolder, removeFile, writeWhole } from '../system/files.js';
import { hashFile, sha256 } from '../system/hash.js';
import { byName } from '../system/paths.js';
import { scan } from '../system/tree.js';
import type { LockedProject, Project } from '../workspace/project.js';
import type { StoredBuild } from '../workspace/state.js';

/** Removes the records of needed releases that a script has copied to the top of its own, where they would be untrue. */
export async function removeCopiedRecords({ config, workspace }: Project, build: Build): Promise<void> {
  const recorded = firstMadeOf(config, build.name)?.manifest.files;
  for (const name of [...RECORD_NAMES, SPARE_MANIFEST]) {
    const file = join(workspace.release(build.name), name);
    if (!isFile(file) || recorded?.some(({ path }) => path === name)) continue;
    const digest = await hashFile(file);
    if (build.needs.some((need) => workspace.releases.get(need.name)?.records?.[name] === digest)) removeFile(file);
  }
}

export async function describeRelease(
  project: Project,
  resolved: ResolvedBuild,
  facts: RunFacts,
  isFresh: boolean,
  run: RunDetails,
): Promise<Manifest> {
  const { config, workspace } = project;
  const { build, values, mounts, env } = resolved;
  const trees = mounts.filter(({ role }) => role === 'tree').map(({ name }) => workspace.trees.get(name)!);
  const sources = build.sources.map((source, index) => describeSource(config, source, trees[index]!));
  const { stack, releases } = neededBy(project, build);
  const dependencies = {
    files: Object.fromEntries((await filesOf(entriesOf(resolved))).map((file) => [file.path, file.sha256])),
    env,
    releases,
  };
  const folder = makeFolder(workspace.release(build.name));
  const entries = scan(folder);
  // Inside the sandbox the workspace has no path.
  const holders = new Set(run.workspacePathIn);
  const files = await filesOf(
    entries,
    isConfined(build) ? undefined : ({ path }) => workspacePathFinder(config, () => holders.add(path)),
  );
  const contents = { files, ...layoutOf(folder, entries, build.sandbox ? 0o022 : process.umask()) };
  const sandbox = describeSandbox(config, resolved, facts);
  return manifestOf(
    config,
    build,
    { sources, stack, isFresh, version: withheldVersionOf(project, build), values, dependencies, sandbox },
    contents,
    {
      ...run,
      workspacePathIn: [...holders].sort(byName),
    },
  );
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

function describeSandbox(config: Config, { build, inputs }: ResolvedBuild, facts: RunFacts): Manifest['sandbox'] {
  if (!build.sandbox) return undefined;
  const image = imageOf(build);
  const mounts = inputs.flatMap(({ kind, name, value }) => (kind === 'mount' ? [[name, value!] as const] : []));
  return {
    used: isConfined(build),
    network: build.sandbox.network || !isConfined(build),
    hostTools: inputs.find(({ kind }) => kind === 'tools')?.value,
    image:
      image &&
      describeSource(config, image, { origin: originOf(facts.retrieved(image)!), applied: [], id: '', shape: '' }),
    mounts: mounts.length > 0 ? Object.fromEntries(mounts) : undefined,
  };
}

/** In a rebuild, a release that has come out the same may get the records that it first had. */
function firstRecords(config: Config, made: Manifest): ReadonlyMap<string, Buffer> | undefined {
  const first = firstMadeOf(config, made.build);
  first?.onRemade(made);
  if (!first?.records || !haveSameResultFields(first.manifest, made)) return undefined;
  return compareFiles(recordedSide(first.manifest), recordedSide(made)).length === 0 ? first.records : undefined;
}

/** Writes the records, and stores the release as finished. `executor` is the remote one that ran its scripts. */
export async function publishRecords(
  job: Job,
  project: LockedProject,
  build: Build,
  facts: RunFacts,
  manifest: Manifest,
  success: StoredBuild,
  executor: string | undefined,
): Promise<void> {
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
    (await import('../records/record-set.js')).recordsOf(manifest, taken, { executor, packages });
  const digests = Object.fromEntries([...contents].map(([name, bytes]) => [name, sha256(bytes)]));
  workspace.releases.expectRecords(build.name, digests);
  const partialIn = lookAt(folder)!.dev === lookAt(workspace.own)!.dev ? scratch.folder() : folder;
  for (const [name, bytes] of contents) writeWhole(join(folder, name), bytes, partialIn);
  await workspace.releases.finish(build.name, {
    ...success,
    handover: config.builds.some(isConfined) ? await handoverOf(workspace, build, manifest) : undefined,
    madeIn: manifest.workspacePathIn && config.root,
  });
}

/**
 * A sandboxed build is kept or restored when the files that it gets are the same, though the sources and patches behind
 * them may not be. Its records then become those that a new build would write. Returns whether they had to.
 */
export async function refreshRecords(
  job: Job,
  project: LockedProject,
  build: Build,
  facts: RunFacts,
  executor: string | undefined,
): Promise<boolean> {
  const { workspace } = project;
  if (!(await hasOldRecords(build, facts.released))) return false;
  const { inputs, trees } = workspace.releases.get(build.name)!.done!;
  const { stack, releases } = neededBy(project, build);
  const manifest = withStack(
    { ...manifestOfRelease(workspace, build.name)!, version: withheldVersionOf(project, build) },
    stack,
    releases,
  );
  await workspace.releases.open(build.name, 'release');
  await publishRecords(job, project, build, facts, manifest, { inputs, trees }, executor);
  return true;
}
