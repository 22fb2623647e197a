import type { PatchSet, Source } from '../../config/model.js';
import { BuildError, problemsOf, type Problem } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { count } from '../../events/wording.js';
import { isReadAsToday } from '../../inputs/tree-state.js';
import { moveFutureTimesBack } from '../../patching/future-times.js';
import { digestsOfTexts, isAsStored, licensesIn, type Licenses } from '../../records/licenses.js';
import { uniqueName } from '../../system/files.js';
import type { LockedProject } from '../../workspace/project.js';
import { treeKey, type Tree } from '../../workspace/workspace.js';
import { evenModes } from '../scripts/open.js';
import { isCheckout } from './packed-files.js';
import { draftNext, patchedTree, readSet, withLicenses, workspaceSupply, type Progress } from './patched-tree.js';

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
  dateBeforePatches(job, tree.source, project.workspace.tree(treeKey(tree)));
  let traces = await tracesSoFar(job, project, tree);
  for (const set of sets) {
    try {
      const progress = await applySet(job, project, tree, set, traces);
      traces = progress.traces;
      applied += progress.applied.at(-1)!.files.length;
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

export function dateBeforePatches(job: Job, source: Source, folder: string): void {
  // A checkout's files have the time of the checkout.
  const moved = !isCheckout(source) || source.extract ? moveFutureTimesBack(folder) : 0;
  if (moved > 0)
    job.note(`${source.name} has ${count(moved, 'path')} dated in the future, now dated before its patches`);
}

/** An earlier run may have applied the first sets, and the rest may undo their fixes. */
async function tracesSoFar(job: Job, project: LockedProject, tree: Tree): Promise<Progress['traces']> {
  const { applied = [] } = project.workspace.trees.get(treeKey(tree)) ?? {};
  if (!applied.some(({ files }) => files.some(({ fixes }) => fixes))) return [];
  const quiet = { ...job, warn: () => {}, note: () => {} };
  const { folder, traces } = await patchedTree(
    quiet,
    project,
    tree.source,
    tree.source.patchSets.slice(0, applied.length),
  );
  await project.scratch.discard(folder);
  return traces;
}

async function applySet(
  job: Job,
  project: LockedProject,
  tree: Tree,
  set: PatchSet,
  traces: Progress['traces'],
): Promise<Progress> {
  const { workspace } = project;
  const key = treeKey(tree);
  const record = workspace.trees.get(key);
  if (!record) throw new BuildError('not-prepared', `${set.name} has no tree of ${set.source} to apply to`);
  const supply = workspaceSupply(project);
  const read = await readSet(job, set, supply);
  const earlier = { applied: record.applied, traces };
  const { draft, ...next } = await draftNext(job, tree.source, workspace.tree(key), earlier, read, supply.scratch);
  const licenses = (): Licenses => licensesIn(workspace.tree(key), tree.source);
  // A script or a person may have had the tree since the last set.
  const isUnedited = isAsStored(licenses(), record);
  workspace.trees.void(key);
  draft.commit();
  const progress = withLicenses(next, isUnedited ? digestsOfTexts(licenses()) : undefined);
  const readBy = isReadAsToday(record, tree.source) ? record.readBy : undefined;
  workspace.trees.set(key, { ...record, id: uniqueName(), applied: progress.applied, readBy });
  return progress;
}
