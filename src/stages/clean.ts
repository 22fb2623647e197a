import { rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Location } from '../config/model.js';
import { removeIfEmpty } from '../system/files.js';
import { unmark } from '../workspace/open.js';
import type { LockedProject, Project } from '../workspace/project.js';
import { treeKey, treesOf } from '../workspace/workspace.js';

/** Things to remove, by name. Only what the config or a record names is ever removed. */
export interface Removal {
  readonly trees: readonly string[];
  readonly builds: readonly string[];
  readonly locations: readonly Pick<Location, 'kind' | 'name'>[];
}

/** All that is ours, including what the config no longer names. */
export function everything({ config, workspace }: Project): Removal {
  const union = (...lists: readonly string[][]): string[] => [...new Set(lists.flat())];
  const named = (items: readonly { name: string }[]): string[] => items.map(({ name }) => name);
  return {
    trees: union(named(config.sources), config.builds.flatMap(treesOf).map(treeKey), workspace.trees.names()),
    builds: union(named(config.builds), workspace.releases.names()),
    locations: [
      ...union(named(config.sources), workspace.retrieved.source.names()).map((name) => ({
        kind: 'source' as const,
        name,
      })),
      ...union(named(config.patchSets), workspace.retrieved.patch.names()).map((name) => ({
        kind: 'patch' as const,
        name,
      })),
    ],
  };
}

/** What a name on the command line covers: a source's trees, a build's release folder and private trees, the retrieved copies. */
export function covered(project: Project, names: readonly string[]): Removal {
  const { trees, builds, locations } = everything(project);
  if (names.length === 0) return { trees, builds, locations };
  return {
    trees: trees.filter((key) => key.split(',').some((part) => names.includes(part))),
    builds: builds.filter((name) => names.includes(name)),
    locations: locations.filter(({ name }) => names.includes(name)),
  };
}

export async function clean(
  { workspace, scratch }: LockedProject,
  { trees, builds }: Pick<Removal, 'trees' | 'builds'>,
): Promise<void> {
  for (const key of trees) {
    if (workspace.trees.get(key)) workspace.trees.void(key);
    await scratch.discard(workspace.tree(key));
    if (key.includes(',')) removeIfEmpty(dirname(workspace.tree(key)));
  }
  for (const name of builds) {
    workspace.releases.forget(name);
    await scratch.discard(workspace.release(name));
  }
}

/** For the `clean` target, after which nothing else runs. */
export function removeEmptyFolders({ workspace }: Project): void {
  for (const name of ['src', 'patch', 'build', 'release', 'isolated', 'previous', 'logs'])
    removeIfEmpty(join(workspace.root, name));
}

export async function distclean(project: LockedProject, removal: Removal, isAll: boolean): Promise<void> {
  const { workspace, scratch } = project;
  await clean(project, removal);
  for (const location of removal.locations) {
    workspace.retrieved[location.kind].void(location.name);
    await scratch.discard(workspace.pristine(location));
  }
  for (const key of removal.trees) await scratch.discard(workspace.previous(key));
  for (const name of removal.builds)
    for (const script of ['build', 'release']) rmSync(workspace.log(name, script), { force: true });
  if (!isAll) return;
  rmSync(workspace.report, { force: true });
  unmark(workspace);
}
