import { withTodaysShapes } from '../compat/tree-shape.js';
import type { Location, PatchSet, Source } from '../config/model.js';
import { settingsOf, type SetSetting } from '../config/settings.js';
import { isFolder } from '../system/files.js';
import { digestOf } from '../system/hash.js';
import type { AppliedSet, Origin, TreeFacts } from '../workspace/state.js';
import { treeKey, type Tree, type Workspace } from '../workspace/workspace.js';
import { contentDigest, originOf } from './pristine.js';

/** How a build tree stands against the config and what has been retrieved. */
export type TreeState =
  | { readonly is: 'missing' }
  | { readonly is: 'stale'; readonly why: string }
  | { readonly is: 'current'; readonly unapplied: readonly PatchSet[] };

export type Origins = (location: Location) => Origin | undefined;

const digestOfSettings = (location: Location, counts: (setting: SetSetting) => boolean): string =>
  digestOf(settingsOf(location).flatMap((setting) => (counts(setting) ? [[setting.key, setting.data]] : [])));

/** A digest of the settings that decide what a source's tree holds, or what a patch set does to it. */
export function shapeOf(location: Source | PatchSet): string {
  const sets = location.kind === 'source' ? location.patchSets.map(({ name }) => name) : [];
  return digestOf([digestOfSettings(location, ({ affects }) => affects === 'tree'), sets]);
}

/** Digests of the settings by which the licence texts, and then each set's fixes, are read from a tree. */
export function readingOf(source: Source): string[] {
  return [source, ...source.patchSets].map((each) => digestOfSettings(each, ({ row }) => row.isReadFromTree === true));
}

export const isReadAsToday = ({ readBy }: TreeFacts, source: Source): boolean =>
  readBy?.join() === readingOf(source).join();

export function treeState(workspace: Workspace, tree: Tree, originOf: Origins): TreeState {
  const { source } = tree;
  const stored = workspace.trees.get(treeKey(tree));
  if (!stored || !isFolder(workspace.tree(treeKey(tree)))) return { is: 'missing' };
  const record = withTodaysShapes(stored, source, shapeOf);
  const isSame = (was: Origin, location: Location): boolean => {
    const now = originOf(location);
    return now !== undefined && contentDigest(location, now) === contentDigest(location, was);
  };
  const isAsApplied = (set: PatchSet, applied: AppliedSet): boolean =>
    isSame(applied.origin, set) && applied.shape === shapeOf(set);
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

/** A tree stays when an address moves and the content does not. It is then as good as one from the new address. */
export function withTodaysOrigins<Facts extends TreeFacts>(tree: Facts, source: Source, origins: Origins): Facts {
  const todays = (was: Origin, location: Location | undefined): Origin => {
    const now = location && origins(location);
    return now && contentDigest(location, now) === contentDigest(location, was) ? originOf(now) : was;
  };
  const applied = tree.applied.map((set) => ({
    ...set,
    origin: todays(
      set.origin,
      source.patchSets.find(({ name }) => name === set.name),
    ),
  }));
  return { ...tree, origin: todays(tree.origin, source), applied };
}
