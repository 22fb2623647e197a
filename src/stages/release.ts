import { join } from 'node:path';
import type { Build } from '../config/model.js';
import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import { filesOf, manifestOf, RECORD_NAMES, SIGNATURE, SUMS } from '../records/manifest.js';
import { recordsOf } from '../records/record-set.js';
import { sign } from '../records/signature.js';
import { lookAt, makeFolder, writeWhole } from '../system/files.js';
import { sealOf, sha256 } from '../system/hash.js';
import { scan } from '../system/tree.js';
import type { StoredBuild } from '../workspace/state.js';
import { treeKey, treesOf } from '../workspace/workspace.js';
import { packArchives } from './archives.js';
import { dependenciesOf, inputsOf, type RunFacts } from './inputs.js';
import { artefactsAmong, openRelease, removeRecords } from './release-folder.js';
import { runBuildScript, treeIds } from './scripts.js';
import type { LockedProject } from '../workspace/project.js';

export interface Circumstances {
  /** `full` made the trees in this run. */
  readonly isFresh: boolean;
  /** A failure before it was ignored, so it gets no records. */
  readonly afterIgnoredFailure: boolean;
  /** The remote executor that ran the scripts. */
  readonly executor?: string;
}

export async function release(
  job: Job,
  project: LockedProject,
  build: Build,
  facts: RunFacts,
  circumstances: Circumstances,
): Promise<string | undefined> {
  const record = { inputs: await inputsOf(project, build, 'release', facts), trees: treeIds(project.workspace, build) };
  await openRelease(project.workspace, build);
  await runBuildScript(job, project, build, 'release');
  await packArchives(job, project, build, facts.values);
  if (circumstances.afterIgnoredFailure) return 'no records, since a failure before it was ignored';
  await writeRecords(job, project, build, facts, record, circumstances);
  return undefined;
}

/** Ends a release whose script and archives have succeeded. */
export async function writeRecords(
  job: Job,
  project: LockedProject,
  build: Build,
  { values }: RunFacts,
  record: StoredBuild,
  { isFresh, executor }: Circumstances,
): Promise<void> {
  const { config, workspace, scratch } = project;
  const folder = makeFolder(workspace.release(build.name));
  const taken = RECORD_NAMES.filter((name) => lookAt(join(folder, name)));
  for (const name of taken)
    job.warn({
      code: 'record-taken',
      message: `a script of ${build.name} wrote ${name}, so the record of that name is left out`,
      at: build.at,
      hint: 'give the file another name',
    });
  const trees = treesOf(build).map((tree) => workspace.trees.get(treeKey(tree))!);
  const content = scan(folder);
  const manifest = manifestOf(
    config,
    build,
    { trees, isFresh, values, dependencies: await dependenciesOf(project, build) },
    await filesOf(content),
  );
  const contents = recordsOf(manifest, taken, executor);
  const records = Object.fromEntries([...contents].map(([name, bytes]) => [name, sha256(bytes)]));
  const { group } = workspace.releases.get(build.name) ?? {};
  // Noted first, so that those of a killed run are still known to be ours.
  workspace.releases.set(build.name, { group, records });
  const partialIn = lookAt(folder)!.dev === lookAt(workspace.own)!.dev ? scratch.folder() : folder;
  for (const [name, bytes] of contents) writeWhole(join(folder, name), bytes, partialIn);
  const entries = scan(folder);
  const done = {
    ...record,
    isFresh: false,
    seal: await sealOf(entries),
    artefacts: await artefactsAmong(entries, records),
  };
  workspace.releases.set(build.name, { group, records, done });
}

export async function signRelease(
  job: Job,
  { workspace }: LockedProject,
  build: Build,
  key: string,
  terminal: boolean,
): Promise<void> {
  await removeRecords(workspace, build.name, [SIGNATURE]);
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
  workspace.releases.set(build.name, { ...released, records: { ...released.records, [SIGNATURE]: sha256(signature) } });
  writeWhole(join(folder, SIGNATURE), signature);
}
