import { rmSync } from 'node:fs';
import { join } from 'node:path';
import type { Build, Config } from '../config/model.js';
import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import { entriesOf, type ResolvedBuild } from '../inputs/resolve.js';
import { compareFiles, recordedSide } from '../records/compare.js';
import { haveSameResultFields } from '../records/fields.js';
import { firstMadeOf } from '../records/first-made.js';
import { layoutOf } from '../records/layout.js';
import {
  filesOf,
  manifestOf,
  RECORD_NAMES,
  SPARE_MANIFEST,
  SUMS,
  type Manifest,
  type RunDetails,
} from '../records/manifest.js';
import { sign } from '../records/signature.js';
import { describeSource, releaseDigest, stackUnder } from '../records/stack.js';
import { isFile, lookAt, makeFolder, writeWhole } from '../system/files.js';
import { hashFile, sha256 } from '../system/hash.js';
import { scan } from '../system/tree.js';
import type { LockedProject, Project } from '../workspace/project.js';
import { SIGNATURE } from '../workspace/release-state.js';
import type { Workspace } from '../workspace/workspace.js';

/** Removes the records of needed releases that a script has copied to the top of its own, where they would be untrue. */
export async function removeCopiedRecords({ config, workspace }: Project, build: Build): Promise<void> {
  const recorded = firstMadeOf(config, build.name)?.manifest.files;
  for (const name of [...RECORD_NAMES, SPARE_MANIFEST]) {
    const file = join(workspace.release(build.name), name);
    if (!isFile(file) || recorded?.some(({ path }) => path === name)) continue;
    const digest = await hashFile(file);
    if (build.needs.some((need) => workspace.releases.get(need.name)?.records?.[name] === digest)) rmSync(file);
  }
}

async function describeRelease(
  project: Project,
  resolved: ResolvedBuild,
  isFresh: boolean,
  run: RunDetails,
): Promise<Manifest> {
  const { config, workspace } = project;
  const { build, values, mounts, env } = resolved;
  const trees = mounts.filter(({ role }) => role === 'tree').map(({ name }) => workspace.trees.get(name)!);
  const sources = build.sources.map((source, index) => describeSource(config, source, trees[index]!));
  const stack = stackUnder(project, build);
  if (stack.unknown.length > 0)
    throw new BuildError(
      'release-stale',
      `${build.name} gets no records: the manifest of the needed release that holds ${stack.unknown[0]!.name} is changed or gone`,
      { at: build.at, hint: 'let no script write to the release of another build, and run `buildcreator full`' },
    );
  const dependencies = {
    files: Object.fromEntries((await filesOf(entriesOf(resolved))).map((file) => [file.path, file.sha256])),
    env,
    releases: Object.fromEntries(build.needs.map(({ name }) => [name, releaseDigest(workspace, name)])),
  };
  const folder = workspace.release(build.name);
  const entries = scan(folder);
  const contents = { files: await filesOf(entries), ...layoutOf(folder, entries, process.umask()) };
  return manifestOf(config, build, { sources, stack, isFresh, values, dependencies }, contents, run);
}

/** In a rebuild, a release that has come out the same may get the records that it first had. */
function firstRecords(config: Config, made: Manifest): ReadonlyMap<string, Buffer> | undefined {
  const first = firstMadeOf(config, made.build);
  first?.onRemade(made);
  if (!first?.records || !haveSameResultFields(first.manifest, made)) return undefined;
  return compareFiles(recordedSide(first.manifest), recordedSide(made)).length === 0 ? first.records : undefined;
}

/** For a release whose script and archives have succeeded. `executor` is the remote one that ran its scripts. */
export async function writeRecords(
  job: Job,
  project: LockedProject,
  resolved: ResolvedBuild,
  isFresh: boolean,
  executor: string | undefined,
  run: RunDetails = {},
): Promise<void> {
  const { config, workspace, scratch } = project;
  const { build } = resolved;
  const folder = makeFolder(workspace.release(build.name));
  await removeCopiedRecords(project, build);
  const taken = [...RECORD_NAMES, SPARE_MANIFEST].filter((name) => lookAt(join(folder, name)));
  for (const name of taken.filter((each) => each !== SPARE_MANIFEST))
    job.warn({
      code: 'record-taken',
      message: `a script of ${build.name} wrote ${name}, so the record of that name is left out`,
      at: build.at,
      hint: 'give the file another name',
    });
  const manifest = await describeRelease(project, resolved, isFresh, run);
  const contents =
    firstRecords(config, manifest) ?? (await import('../records/record-set.js')).recordsOf(manifest, taken, executor);
  const digests = Object.fromEntries([...contents].map(([name, bytes]) => [name, sha256(bytes)]));
  workspace.releases.expectRecords(build.name, digests);
  const partialIn = lookAt(folder)!.dev === lookAt(workspace.own)!.dev ? scratch.folder() : folder;
  for (const [name, bytes] of contents) writeWhole(join(folder, name), bytes, partialIn);
}

export async function signRelease(
  job: Job,
  workspace: Workspace,
  build: Build,
  key: string,
  terminal: boolean,
): Promise<void> {
  await workspace.releases.removeRecord(build.name, SIGNATURE);
  const released = workspace.releases.get(build.name);
  const folder = workspace.release(build.name);
  if (!released?.done)
    throw new BuildError('sign-refused', `${build.name} has no records to sign`, {
      hint: 'it gets them when it is released with no failure before it',
    });
  const foreign = RECORD_NAMES.filter((name) =>
    name === SIGNATURE ? lookAt(join(folder, name)) : !released.records?.[name],
  );
  if (foreign.length > 0) {
    throw new BuildError(
      'sign-refused',
      `${build.name} is not signed: its script wrote ${foreign.join(' and ')}, so the signed list would omit the records`,
      { hint: 'give that file another name, and run `buildcreator full`' },
    );
  }
  const signature = await sign(job, join(folder, SUMS), key, terminal);
  workspace.releases.expectSignature(build.name, sha256(signature));
  writeWhole(join(folder, SIGNATURE), signature);
}
