import { onEarlierTerms } from '../compat/inputs.js';
import type { Build } from '../config/model.js';
import { writesNotices, writesStamp, type Task } from '../config/tasks.js';
import { isolationOf } from '../isolation/choose.js';
import { digestOf } from '../system/hash.js';
import { VERSION } from '../system/version.js';
import type { StoredBuild } from '../workspace/state.js';
import { treeKey, treesOf, Workspace } from '../workspace/workspace.js';
import type { RunFacts } from './facts.js';
import { changesBetween } from './input.js';
import { inputsOf, readInputs, storedInputs, subjectOf, type Input, type InputKind } from './kinds.js';
import type { ResolvedBuild } from './resolve.js';

/** A task that does not end its build does not depend on what only a later one reads. */
function seenBy({ endsBuild, script }: Task, inputs: readonly Input[]): readonly Input[] {
  if (endsBuild) return inputs;
  const later: InputKind[] = ['releaseScript', 'treeArchives', 'packed'];
  if (!writesNotices(script)) later.push('notices');
  if (!writesStamp(script)) later.push('ownStamp');
  return inputsOf('files', inputs).filter(({ kind }) => !later.includes(kind));
}

export function treeIds(workspace: Workspace, build: Build): Record<string, string> {
  return Object.fromEntries(
    treesOf(build)
      .map(treeKey)
      .map((key) => [key, workspace.trees.get(key)?.id ?? 'none']),
  );
}

/** What is stored of a task that has succeeded with these inputs. */
export function successOf(task: Task, inputs: readonly Input[], trees?: StoredBuild['trees']): StoredBuild {
  return { version: VERSION, inputs: storedInputs(seenBy(task, inputs)), trees };
}

/** What has changed since a task succeeded, among the inputs that `counts` picks. */
export function changesSince(
  success: StoredBuild,
  task: Task,
  { inputs }: ResolvedBuild,
  facts: RunFacts,
  counts: (input: Input) => boolean = () => true,
): string[] {
  const now = seenBy(task, inputs);
  const [before, after] =
    success.version === undefined
      ? onEarlierTerms(success, task, now, facts.retrieved)
      : [readInputs(success.inputs), now];
  // A test that was skipped did not have its image retrieved.
  const skipped = before.flatMap((input) =>
    input.kind === 'test' && input.value === undefined ? subjectOf(input) : [],
  );
  const isCompared = (input: Input): boolean => counts(input) && !skipped.includes(subjectOf(input));
  return changesBetween(before.filter(isCompared), after.filter(isCompared));
}

export function ranOnTheseTrees(success: StoredBuild, workspace: Workspace, build: Build): boolean {
  return digestOf(success.trees ?? null) === digestOf(treeIds(workspace, build));
}

/**
 * How much of a task is still to do, on the trees that are there now: nothing, only its build's outputs and records,
 * or all.
 */
export async function leftOf(
  workspace: Workspace,
  task: Task,
  resolved: ResolvedBuild,
  facts: RunFacts,
): Promise<'nothing' | 'finish' | 'all'> {
  const { build } = task;
  // A sandboxed build script leaves its work in its box, and not only in its trees.
  if (task.opensBuild && !(await isolationOf(build).isOpen(workspace))) return 'all';
  const success = workspace.releases.successOf(task);
  if (
    success &&
    ranOnTheseTrees(success, workspace, build) &&
    changesSince(success, task, resolved, facts).length === 0
  )
    return 'nothing';
  const { files } = workspace.releases.get(build.name) ?? {};
  if (!task.endsBuild || !files || !ranOnTheseTrees(files, workspace, build)) return 'all';
  const isSame = changesBetween(readInputs(files.inputs), inputsOf('files', resolved.inputs)).length === 0;
  return isSame && (await workspace.releases.hasFiles(build.name)) ? 'finish' : 'all';
}
