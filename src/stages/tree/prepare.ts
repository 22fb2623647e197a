import { join, posix } from 'node:path';
import { plainPath } from '../../config/locations.js';
import type { PatchSet, Source } from '../../config/model.js';
import { versionMismatch } from '../../config/stated-version.js';
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { listOf } from '../../events/wording.js';
import { readingOf, shapeOf } from '../../inputs/tree-state.js';
import { isFolder, lookAt, move, uniqueName } from '../../system/files.js';
import { namesIn } from '../../system/tree.js';
import type { LockedProject } from '../../workspace/project.js';
import { treeKey, type Tree } from '../../workspace/workspace.js';
import { evenModes } from '../scripts/open.js';
import { keepOldTree } from './hand-edits.js';
import { dateBeforePatches } from './patch.js';
import { patchedTree, type PatchedTree } from './patched-tree.js';

/** Makes a fresh build tree: unpatched, unless it is a `copy` of one that is. The old one goes only once the new one is whole. */
export async function prepare(
  job: Job,
  project: LockedProject,
  tree: Tree,
  old: 'discard' | 'keep',
  copy?: NewTree,
): Promise<string | undefined> {
  const { workspace, scratch } = project;
  const { source } = tree;
  const key = treeKey(tree);
  const { folder, origin, applied, licenseFiles } = copy ?? (await newTree(job, project, tree, []));
  const kept = old === 'keep' ? await keepOldTree(job, project, key) : undefined;
  workspace.trees.forget(key);
  await scratch.discard(workspace.tree(key));
  if (tree.owner) workspace.closePrivateFolders();
  await move(job, folder, workspace.tree(key));
  workspace.trees.prepared(key, {
    id: uniqueName(),
    origin,
    shape: shapeOf(source),
    readBy: readingOf(source),
    applied,
    licenseFiles,
  });
  return kept && `the old tree is kept in ${kept}`;
}

export type NewTree = Omit<PatchedTree, 'traces'>;

/** In scratch. */
export function newTree(job: Job, project: LockedProject, tree: Tree, sets: readonly PatchSet[]): Promise<NewTree> {
  const { source } = tree;
  return patchedTree(job, project, source, sets, async (folder, tops) => {
    // A file name that disagrees was pointed out with the config.
    const mismatch = !versionMismatch(source) && versionMismatch(source, tops);
    if (mismatch) job.warn(mismatch);
    checkPath(source, folder);
    await evenModes(job, project.config, tree, folder);
    if (sets.length > 0) dateBeforePatches(job, source, folder);
  });
}

export function checkPath(source: Source, tree: string): void {
  const path = plainPath(source.path);
  if (lookAt(join(tree, path))) return;
  let found = posix.dirname(path);
  while (!isFolder(join(tree, found))) found = posix.dirname(found);
  throw new BuildError('path-missing', `the <path> ${path} does not exist in ${source.name}`, {
    at: source.path?.at,
    hint: `${found === '.' ? 'its top' : found} holds ${listOf(namesIn(join(tree, found)), 20)}`,
  });
}
