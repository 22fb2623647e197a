import type { Build } from '../config/model.js';
import type { Project } from '../workspace/project.js';
import type { Origin, StoredTree } from '../workspace/state.js';
import { treeKey, treesOf } from '../workspace/workspace.js';
import { firstMadeOf } from './first-made.js';
import { coversStack } from './manifest.js';
import { stackUnder } from './stack.js';
import { stampOf, type MissingSource, type StampedOrigin, type StampedSource } from './stamp.js';

function stamped(name: string, { origin, applied }: StoredTree): StampedSource {
  const flat = ({ definition, pin }: Origin): Omit<StampedOrigin, 'name'> => ({ ...definition, pin });
  return { name, ...flat(origin), patchSets: applied.map((set) => ({ ...set, ...flat(set.origin) })) };
}

/** The text that `$writeVersions` appends for a build. Call it once the build's trees and needed releases are there. */
export function stampFor(project: Project, build: Build): string {
  const own = treesOf(build).map((tree): StampedSource | MissingSource => {
    const stored = project.workspace.trees.get(treeKey(tree));
    return stored ? stamped(tree.source.name, stored) : tree.source;
  });
  const first = firstMadeOf(project.config, build.name);
  if (first && !coversStack(first.manifest)) return stampOf(own);
  const { sources, unknown } = stackUnder(project, build);
  return stampOf([...own, ...sources, ...unknown]);
}
