import type { Build } from '../../config/model.js';
import type { Job } from '../../events/job.js';
import { listOf } from '../../events/wording.js';
import { keepShellWork } from '../../isolation/shell-work.js';
import { lookAt, makePrivateFolder, move } from '../../system/files.js';
import { shownPath } from '../../system/paths.js';
import type { LockedProject, Project } from '../../workspace/project.js';
import type { KeptTree } from '../../workspace/state.js';
import { BY_EITHER, BY_HAND } from '../../workspace/tree-changes.js';
import { treeKey, treesOf } from '../../workspace/workspace.js';
import { clean, treesIn, type Cleaning } from '../clean.js';

/** What changes in the build's trees from now on is not a hand edit. */
export function beforeScript({ workspace }: Project, build: Build): void {
  for (const tree of treesOf(build)) workspace.trees.lendToScripts(treeKey(tree));
}

/** After the last script of a group. If that is never reached, the end of the run does the same. */
export function afterScripts({ workspace }: Project, builds: readonly Build[]): void {
  workspace.trees.handBack(builds.flatMap(treesOf).map(treeKey));
}

/** `clean` for `--incremental`, where nobody has asked for a tree to be discarded. */
export async function cleanKeepingEdits(job: Job, project: LockedProject, cleaning: Cleaning): Promise<void> {
  const { config, workspace } = project;
  for (const key of treesIn(project, cleaning).filter((each) => lookAt(workspace.tree(each)))) {
    const { holds, edited } = editsIn(project, key);
    if (holds === 'no edits') continue;
    const tree = shownPath(config.cwd, workspace.tree(key));
    const kept = await keep(job, project, key, holds);
    job.warn({
      code: 'edits-kept',
      message:
        holds === 'edits'
          ? `${tree} has hand edits (${listOf(edited, 3)}), which --incremental does not build; the old tree is kept in ${kept}`
          : `${tree} may have hand edits, which --incremental does not build; the old tree is kept in ${kept}`,
      hint:
        holds === 'edits'
          ? 'to make an edit last, copy it back into the new tree and run `buildcreator mkpatch`'
          : undefined,
    });
  }
  for (const name of cleaning.isolated ?? []) await keepShellWork(job, project, { name });
  await clean(project, cleaning);
}

/** For `patch`, which keeps any tree that it replaces, except that one without edits never displaces one with them. */
export async function keepOldTree(job: Job, project: LockedProject, key: string): Promise<string | undefined> {
  if (!lookAt(project.workspace.tree(key))) return undefined;
  const { holds } = editsIn(project, key);
  return holds === 'no edits' && mayHoldEdits(project, key) ? undefined : keep(job, project, key, holds);
}

export const mayBeEdited = (project: Project, build: Build): boolean =>
  treesOf(build).some((tree) => editsIn(project, treeKey(tree)).holds !== 'no edits');

function editsIn({ workspace }: Project, key: string): KeptTree & { edited: string[] } {
  const { isComplete, authors } = workspace.trees.changes(key);
  const changed = (by: number): string[] => [...authors].flatMap(([path, author]) => (author & by ? path : []));
  const edited = changed(BY_HAND);
  if (edited.length > 0) return { holds: 'edits', edited };
  return { holds: isComplete && changed(BY_EITHER).length === 0 ? 'no edits' : 'unknown', edited };
}

function mayHoldEdits({ workspace }: Project, name: string): boolean {
  return lookAt(workspace.previous(name)) !== undefined && workspace.kept.get(name)?.holds !== 'no edits';
}

/** Moves a tree to previous/, and says where. A tree there that may hold edits is never replaced. */
async function keep(job: Job, project: LockedProject, key: string, holds: KeptTree['holds']): Promise<string> {
  const { config, workspace, scratch } = project;
  let name = key;
  if (mayHoldEdits(project, key))
    for (let number = 2; lookAt(workspace.previous(name)); number++) name = `${key}~${number}`;
  workspace.kept.set(name, { holds });
  await scratch.discard(workspace.previous(name));
  workspace.trees.forget(key);
  if (key.includes(',')) makePrivateFolder(workspace.previous(''));
  await move(job, workspace.tree(key), workspace.previous(name));
  return shownPath(config.cwd, workspace.previous(name));
}
