import type { Location, PatchSet, Source } from '../config/model.js';
import { isFolder } from '../system/files.js';
import { digestOf } from '../system/hash.js';
import type { AppliedSet, Origin } from '../workspace/state.js';
import { treeKey, type Tree, type Workspace } from '../workspace/workspace.js';
import { originDigest } from './pristine.js';

/** How a build tree stands against the config and what has been retrieved. */
export type TreeState =
  | { readonly is: 'missing' }
  | { readonly is: 'stale'; readonly why: string }
  | { readonly is: 'current'; readonly unapplied: readonly PatchSet[] };

export type Origins = (location: Location) => Origin | undefined;

/** The source's `<path>` counts where there are patches, since it can decide where they apply. */
export function shapeOf({ extract, strip, path, excludes, licenseFiles, patchSets }: Source): string {
  // Each of these is listed only where it is set, so that trees made before it existed keep their shape.
  const later = [
    ...excludes.map((glob) => ['exclude', glob]),
    ...licenseFiles.map(({ text }) => ['licenseFile', text]),
    ...patchSets.flatMap((set) => [
      ...set.excludes.map((glob) => [set.name, 'exclude', glob]),
      ...(set.keepEmpty ? [[set.name, 'keepEmpty']] : []),
      ...set.fixes.map(({ id, file }) => [set.name, 'fixes', id, file]),
    ]),
  ];
  return digestOf([
    extract,
    strip?.count,
    patchSets.length > 0 ? path?.text : undefined,
    patchSets.map(({ name }) => name),
    ...later,
  ]);
}

export function treeState(workspace: Workspace, tree: Tree, originOf: Origins): TreeState {
  const { source } = tree;
  const record = workspace.trees.get(treeKey(tree));
  if (!record || !isFolder(workspace.tree(treeKey(tree)))) return { is: 'missing' };
  const isSame = (was: Origin, location: Location): boolean => {
    const now = originOf(location);
    return now !== undefined && originDigest(now) === originDigest(was);
  };
  const isAsApplied = (set: PatchSet, applied: AppliedSet): boolean =>
    isSame(applied.origin, set) && applied.prefix === set.prefix?.count && applied.path === set.path?.text;
  if (!isSame(record.origin, source)) return { is: 'stale', why: `the source ${source.name} has changed` };
  if (record.shape !== shapeOf(source))
    return { is: 'stale', why: `the settings or the patch sets of ${source.name} have changed` };
  for (const [index, applied] of record.applied.entries()) {
    const set = source.patchSets[index]!;
    if (applied.name !== set.name) return { is: 'stale', why: `the patch set ${set.name} was left out` };
    if (!isAsApplied(set, applied)) return { is: 'stale', why: `the patch set ${set.name} has changed` };
  }
  return { is: 'current', unapplied: source.patchSets.slice(record.applied.length) };
}
