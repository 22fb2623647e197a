import { join } from 'node:path';
import type { Build } from '../config/model.js';
import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import { entriesOf, type ResolvedBuild } from '../inputs/resolve.js';
import {
  filesOf,
  MANIFEST,
  manifestOf,
  RECORD_NAMES,
  SUMS,
  type Manifest,
  type RunDetails,
} from '../records/manifest.js';
import { recordsOf } from '../records/record-set.js';
import { sign } from '../records/signature.js';
import { lookAt, makeFolder, writeWhole } from '../system/files.js';
import { sha256 } from '../system/hash.js';
import { scan } from '../system/tree.js';
import type { LockedProject } from '../workspace/project.js';
import { SIGNATURE } from '../workspace/release-state.js';
import type { Workspace } from '../workspace/workspace.js';

async function dependenciesOf(workspace: Workspace, resolved: ResolvedBuild): Promise<Manifest['dependencies']> {
  // A manifest covers its whole release, and is the same wherever that was built.
  const manifestDigest = (name: string): string => {
    const { records, done } = workspace.releases.get(name) ?? {};
    return records?.[MANIFEST] ?? done?.seal.digest ?? '?';
  };
  return {
    files: Object.fromEntries((await filesOf(entriesOf(resolved))).map((file) => [file.path, file.sha256])),
    env: resolved.env,
    releases: Object.fromEntries(resolved.build.needs.map(({ name }) => [name, manifestDigest(name)])),
  };
}

/** For a release whose script and archives have succeeded. `executor` is the remote one that ran its scripts. */
export async function writeRecords(
  job: Job,
  { config, workspace, scratch }: LockedProject,
  resolved: ResolvedBuild,
  isFresh: boolean,
  executor: string | undefined,
  run: RunDetails = {},
): Promise<void> {
  const { build, values, mounts } = resolved;
  const folder = makeFolder(workspace.release(build.name));
  const taken = RECORD_NAMES.filter((name) => lookAt(join(folder, name)));
  for (const name of taken)
    job.warn({
      code: 'record-taken',
      message: `a script of ${build.name} wrote ${name}, so the record of that name is left out`,
      at: build.at,
      hint: 'give the file another name',
    });
  const trees = mounts.filter(({ role }) => role === 'tree').map(({ name }) => workspace.trees.get(name)!);
  const dependencies = await dependenciesOf(workspace, resolved);
  const manifest = manifestOf(
    config,
    build,
    { trees, isFresh, values, dependencies },
    await filesOf(scan(folder)),
    run,
  );
  const contents = recordsOf(manifest, taken, executor);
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
