import type { Build, ScriptName } from '../config/model.js';
import { isFilled } from '../sandbox/box.js';
import { digestOf } from '../system/hash.js';
import type { StoredBuild } from '../workspace/state.js';
import { treeKey, treesOf, type Workspace } from '../workspace/workspace.js';
import { changesBetween, type Input } from './input.js';
import { writesNotices } from './notices.js';
import type { ResolvedBuild } from './resolve.js';
import { readInputs } from './v1.js';

/** The build script does not depend on what only the release reads. */
export function inputsOf({ build, inputs }: ResolvedBuild, script: ScriptName): readonly Input[] {
  const later = ['releaseScript', 'archives', 'packed', ...(writesNotices(build.scripts.build) ? [] : ['notices'])];
  return script === 'release' ? inputs : inputs.filter(({ kind }) => !later.includes(kind));
}

export function treeIds(workspace: Workspace, build: Build): Record<string, string> {
  return Object.fromEntries(
    treesOf(build)
      .map(treeKey)
      .map((key) => [key, workspace.trees.get(key)?.id ?? 'none']),
  );
}

export function changesSince(success: StoredBuild, resolved: ResolvedBuild, script: ScriptName): string[] {
  return changesBetween(readInputs(success.inputs), inputsOf(resolved, script));
}

export function ranOnTheseTrees(success: StoredBuild, workspace: Workspace, build: Build): boolean {
  return digestOf(success.trees ?? null) === digestOf(treeIds(workspace, build));
}

/** Whether a script has succeeded with today's inputs, on the trees that are there now. */
export function hasSucceeded(workspace: Workspace, resolved: ResolvedBuild, script: ScriptName): boolean {
  const success = workspace.releases.successOf(resolved.build.name, script);
  if (!success || !ranOnTheseTrees(success, workspace, resolved.build)) return false;
  // A sandboxed build script leaves its work in its box, and not only in its trees.
  if (resolved.build.sandbox && !isFilled(workspace.isolated(resolved.build.name), resolved.build)) return false;
  return changesSince(success, resolved, script).length === 0;
}
