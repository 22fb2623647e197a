import type { Build, Source } from '../../config/model.js';
import { hasLibraries } from '../../config/prefetch.js';
import { writesNotices } from '../../config/tasks.js';
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { listOf } from '../../events/wording.js';
import { currentLibraries } from '../../inputs/libraries.js';
import { sourcesUnder } from '../../inputs/notices.js';
import { retrievedAs } from '../../inputs/pristine.js';
import { treeState } from '../../inputs/tree-state.js';
import { isAsStored, licensesIn, type Licenses } from '../../records/licenses.js';
import type { ResolvedTask } from '../../runner/runner.js';
import { onDisk } from '../../system/tree.js';
import type { LockedProject } from '../../workspace/project.js';
import { treeKey, treeOf } from '../../workspace/workspace.js';
import { patchedTree } from '../tree/patched-tree.js';

const RULE = '='.repeat(78);

/** Gives each task that calls `$writeLicenses` its text. */
export async function withNotices(
  job: Job,
  project: LockedProject,
  tasks: readonly ResolvedTask[],
  { afterIgnoredFailure }: { readonly afterIgnoredFailure: boolean },
): Promise<ResolvedTask[]> {
  const given: ResolvedTask[] = [];
  for (const task of tasks) {
    const isWanted = writesNotices(task.script);
    given.push(isWanted ? { ...task, notices: await noticesFor(job, project, task.build, afterIgnoredFailure) } : task);
  }
  return given;
}

/** After an ignored failure, a source whose tree cannot be made is marked as missing. */
async function noticesFor(job: Job, project: LockedProject, top: Build, afterIgnoredFailure: boolean): Promise<Buffer> {
  const parts: (string | Buffer)[] = [`Licences of the sources in ${top.name}\n`];
  const given = new Map<string, string>();
  for (const [source, build] of sourcesUnder(top)) {
    const { name, version, license } = source;
    parts.push(`\n${RULE}\n${name}${version ? ` ${version}` : ''}\nLicence: ${license ?? 'not stated'}\n${RULE}\n`);
    const licenses = await licensesOf(job, project, source, build).catch((error: unknown) => {
      if (!afterIgnoredFailure || !(error instanceof BuildError)) throw error;
    });
    if (!licenses) parts.push('\nMISSING: the source could not be prepared.\n');
    else if (checked(job, source, licenses).texts.length === 0) parts.push('\nThe source holds no licence text.\n');
    for (const { name, bytes } of licenses?.texts ?? [])
      parts.push(onDisk(`\n--- ${name} ---\n\n`), bytes, bytes.at(-1) === 0x0a ? '' : '\n');
    if (!hasLibraries(source)) continue;
    if (afterIgnoredFailure && !currentLibraries(project, source))
      parts.push('\nMISSING: its libraries could not be fetched.\n');
    else parts.push(await (await import('../libraries/notices.js')).noticesOfLibraries(job, project, source, given));
  }
  return Buffer.concat(parts.map((part) => Buffer.from(part)));
}

/** From the build tree if its texts are still as they were patched. A restored build has no tree, so one is made aside. */
async function licensesOf(job: Job, project: LockedProject, source: Source, build: Build): Promise<Licenses> {
  const { workspace, scratch } = project;
  const tree = treeOf(build, source);
  const state = treeState(workspace, tree, (location) => retrievedAs(workspace, location));
  const stored = workspace.trees.get(treeKey(tree));
  if (stored && state.is === 'current' && state.unapplied.length === 0) {
    const found = licensesIn(workspace.tree(treeKey(tree)), source);
    if (isAsStored(found, stored)) return found;
  }
  // Its warnings were given when the source was built.
  const quiet = { ...job, warn: () => {}, note: () => {} };
  const { folder } = await patchedTree(quiet, project, source);
  const licenses = licensesIn(folder, source);
  await scratch.discard(folder);
  return licenses;
}

function checked(job: Job, { name, at }: Source, licenses: Licenses): Licenses {
  const [unmatched] = licenses.unmatched;
  if (unmatched)
    throw new BuildError('not-found', `<licenseFile> ${unmatched.text} matches no file of ${name}`, {
      at: unmatched.at,
      hint: 'write a path or glob from the top of the patched tree',
    });
  if (licenses.unreadable.length > 0)
    job.warn({
      code: 'license-unreadable',
      message: `the notices leave out ${listOf(licenses.unreadable, 5)} of ${name}: it is not a readable file inside the tree`,
      at,
      hint: 'add the text with a patch',
    });
  if (licenses.texts.length === 0)
    job.warn({
      code: 'no-license-text',
      message: `${name} has no COPYING, LICENSE or NOTICE file, so the notices hold no text for it`,
      at,
      hint: 'name the file that holds its terms in <licenseFile>',
    });
  return licenses;
}
