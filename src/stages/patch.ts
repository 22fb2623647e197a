import type { PatchSet } from '../config/model.js';
import { BuildError, problemsOf, type Problem } from '../events/error.js';
import type { Job } from '../events/job.js';
import { count } from '../events/wording.js';
import { checkedPristine, originOf } from '../inputs/pristine.js';
import { draftSet } from '../patching/apply-set.js';
import { withoutTakenBack } from '../patching/fixes.js';
import { moveFutureTimesBack } from '../patching/future-times.js';
import { readPatchSet } from '../patching/series.js';
import { digestsOfTexts, isAsStored, licensesIn, type Licenses } from '../records/licenses.js';
import { uniqueName } from '../system/files.js';
import type { LockedProject } from '../workspace/project.js';
import { treeKey, type Tree } from '../workspace/workspace.js';
import { evenModes } from './open-box.js';
import { isCheckout } from './packed-files.js';

/** Applies sets to a prepared tree, each whole or not at all. `goOn` tries the rest after one has failed. */
export async function patch(
  job: Job,
  project: LockedProject,
  tree: Tree,
  sets: readonly PatchSet[],
  goOn: boolean,
): Promise<string> {
  const problems: Problem[] = [];
  let applied = 0;
  const { source } = tree;
  // A checkout's files have the time of the checkout.
  if (!isCheckout(source) || source.extract) {
    const moved = moveFutureTimesBack(project.workspace.tree(treeKey(tree)));
    if (moved > 0)
      job.note(`${source.name} has ${count(moved, 'path')} dated in the future, now dated before its patches`);
  }
  for (const set of sets) {
    try {
      applied += await applySet(job, project, tree, set);
    } catch (error) {
      if (!(error instanceof BuildError)) throw error;
      problems.push(...problemsOf(error, set.at));
      if (!goOn) break;
    }
  }
  await evenModes(job, project.config, tree, project.workspace.tree(treeKey(tree)));
  if (problems.length > 0) throw new BuildError(problems[0]!.code, problems[0]!.message, problems);
  return count(applied, 'patch', 'patches');
}

async function applySet(job: Job, project: LockedProject, tree: Tree, set: PatchSet): Promise<number> {
  const { workspace, scratch } = project;
  const key = treeKey(tree);
  const record = workspace.trees.get(key);
  if (!record) throw new BuildError('not-prepared', `${set.name} has no tree of ${set.source} to apply to`);
  const origin = originOf(await checkedPristine(project, set));
  const patches = await readPatchSet(job, set, workspace.pristine(set), () => scratch.folder());
  const { draft, fixes } = await draftSet(job, patches, set, tree.source, workspace.tree(key), () => scratch.folder());
  const files = patches.map(({ name, sha256 }, index) => ({ name, sha256, fixes: fixes[index] }));
  const applied = withoutTakenBack(
    [...record.applied, { name: set.name, origin, prefix: set.prefix?.count, path: set.path?.text, files }],
    patches,
    tree.source.patchSets,
  );
  const licenses = (): Licenses => licensesIn(workspace.tree(key), tree.source);
  // A script or a person may have had the tree since the last set.
  const isUnedited = isAsStored(licenses(), record);
  workspace.trees.void(key);
  draft.commit();
  const last = { ...applied.at(-1)!, licenseFiles: isUnedited ? digestsOfTexts(licenses()) : undefined };
  workspace.trees.set(key, { ...record, id: uniqueName(), applied: applied.with(-1, last) });
  return patches.length;
}
