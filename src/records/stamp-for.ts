import type { Build } from '../config/model.js';
import type { Project } from '../workspace/project.js';
import { treeKey, treesOf } from '../workspace/workspace.js';
import { stampOf } from './stamp.js';

/** The text that `$writeVersions` appends for a build. Call it once the build's trees and needed releases are there. */
export function stampFor({ workspace }: Project, build: Build): string {
  return stampOf(
    treesOf(build).map((tree) => ({
      name: tree.source.name,
      type: tree.source.definition.type,
      tree: workspace.trees.get(treeKey(tree)),
    })),
  );
}
