// Releases 0.1 and 0.2 stored one digest for the settings of a source and most of those of its patch sets.
import type { PatchSet, Source } from '../config/model.js';
import { digestOf } from '../system/hash.js';
import type { StoredTree } from '../workspace/state.js';

export function earlierShapeOf({ extract, strip, path, excludes, licenseFiles, patchSets }: Source): string {
  const later = [
    ...excludes.map((glob) => ['exclude', glob]),
    ...licenseFiles.map(({ text }) => ['licenseFile', text]),
    ...patchSets.flatMap((set) => [
      ...set.excludes.map((glob) => [set.name, 'exclude', glob]),
      ...(set.keepEmpty ? [[set.name, 'keepEmpty']] : []),
      ...set.fixes.map(({ id, file }) => [set.name, 'fixes', id, file]),
    ]),
  ];
  const names = patchSets.map(({ name }) => name);
  return digestOf([extract, strip?.count, names.length > 0 ? path?.text : undefined, names, ...later]);
}

/** A tree of theirs whose settings are unchanged, with the digests that it would have today. */
export function withTodaysShapes(
  tree: StoredTree,
  source: Source,
  shapeOf: (location: Source | PatchSet) => string,
): StoredTree {
  if (tree.readBy !== undefined || tree.shape !== earlierShapeOf(source)) return tree;
  const applied = tree.applied.map((each, index) => {
    const set = source.patchSets[index]!;
    const isSame = each.prefix === set.prefix?.count && each.path === set.path?.text;
    return isSame ? { shape: shapeOf(set), ...each } : each;
  });
  return { ...tree, shape: shapeOf(source), applied };
}
