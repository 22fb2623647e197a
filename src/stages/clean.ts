import { dirname, join } from 'node:path';
import type { Location } from '../config/model.js';
import { takeBackPrefix } from '../isolation/prefix/copies.js';
import { stockOf } from '../isolation/prefix/stock.js';
import { isFile, isFolder, lookAt, removeFile, removeIfEmpty } from '../system/files.js';
import { readIfThere } from '../system/stored.js';
import { namesIn } from '../system/tree.js';
import { workspaceAside } from '../workspace/aside.js';
import { librariesFolder, librariesState } from '../workspace/libraries.js';
import { unmark } from '../workspace/open.js';
import { holdingsOf, TOP_FOLDERS } from '../workspace/ownership.js';
import type { LockedProject, Project } from '../workspace/project.js';
import { treeKey, treesOf } from '../workspace/workspace.js';

/** Things to remove, by name. Opening the workspace has shown that whatever the config or a state file names is ours. */
export interface Cleaning {
  readonly trees: readonly string[];
  /** Their release folders go. */
  readonly builds: readonly string[];
  /** The builds whose folders in isolated/ go whole. */
  readonly isolated?: readonly string[];
}

export interface Removal extends Required<Cleaning> {
  readonly locations: readonly Pick<Location, 'kind' | 'name'>[];
}

/** All that is ours, including what the config no longer names. */
export function everything({ config, workspace }: Project): Removal {
  const union = (...lists: readonly string[][]): string[] => [...new Set(lists.flat())];
  const named = (items: readonly { name: string }[]): string[] => items.map(({ name }) => name);
  const builds = union(named(config.builds), workspace.releases.names());
  const owners = workspace.trees.names().flatMap((key) => key.split(',')[1] ?? []);
  return {
    trees: union(named(config.sources), config.builds.flatMap(treesOf).map(treeKey), workspace.trees.names()),
    builds,
    isolated: union(builds, owners),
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
  const { trees, builds, isolated, locations } = everything(project);
  if (names.length === 0) return { trees, builds, isolated, locations };
  return {
    trees: trees.filter((key) => key.split(',').some((part) => names.includes(part))),
    builds: builds.filter((name) => names.includes(name)),
    isolated: isolated.filter((name) => names.includes(name)),
    locations: locations.filter(({ name }) => names.includes(name)),
  };
}

/** The trees that a cleaning takes, including any that an isolated build no longer uses. */
export function treesIn({ workspace }: Project, { trees, isolated = [] }: Cleaning): string[] {
  const inside = isolated.flatMap((build) =>
    isFolder(workspace.isolated(build)) ? namesIn(workspace.isolated(build)).map((name) => `${name},${build}`) : [],
  );
  return [...new Set([...trees, ...inside.filter((key) => lookAt(workspace.trees.fileOf(key)))])];
}

export async function clean(project: LockedProject, cleaning: Cleaning): Promise<void> {
  const { workspace, scratch } = project;
  const { builds, isolated = [] } = cleaning;
  const trees = treesIn(project, cleaning);
  for (const key of trees) {
    if (workspace.trees.get(key)) workspace.trees.forget(key);
    await scratch.discard(workspace.tree(key));
    if (key.includes(',')) removeIfEmpty(dirname(workspace.tree(key)));
  }
  for (const name of isolated) {
    await takeBackPrefix(workspace, name);
    for (const folder of [workspace.isolated(name), workspace.savedPrefix(name), workspace.tests(name)])
      await scratch.discard(folder);
  }
  for (const name of builds) {
    workspace.releases.forget(name);
    for (const folder of [workspace.release(name), workspace.keptSources(name)]) await scratch.discard(folder);
  }
  // At once, so that even after a kill a folder that someone puts in their place is not taken for ours.
  workspace.owned.note(holdingsOf(workspace, { trees, builds: [...builds, ...isolated] }));
}

/** For the `clean` target, after which nothing else runs. */
export async function removeLeftovers({ workspace }: Project): Promise<void> {
  await stockOf(workspace)?.empty();
  for (const name of TOP_FOLDERS) removeIfEmpty(join(workspace.root, name));
}

export async function distclean(project: LockedProject, removal: Removal, isAll: boolean): Promise<void> {
  const { workspace, scratch } = project;
  await clean(project, removal);
  for (const location of removal.locations) {
    workspace.retrieved[location.kind].void(location.name);
    await scratch.discard(workspace.pristine(location));
    if (location.kind !== 'source') continue;
    librariesState(workspace).remove(location.name);
    for (const folder of [workspace.images(location.name), librariesFolder(workspace, location.name)])
      await scratch.discard(folder);
  }
  const numbered = workspace.kept.names().filter((name) => removal.trees.includes(name.replace(/~\d+$/, '')));
  for (const name of new Set([...removal.trees, ...numbered])) await scratch.discard(workspace.previous(name));
  for (const log of removal.builds.flatMap((name) => workspace.logs(name))) await scratch.discard(log);
  workspace.owned.note(holdingsOf(workspace, { ...removal, kept: numbered }));
  if (!isAll) return;
  // `report` writes its page without the lock, so the page itself has to say who made it.
  if (isFile(workspace.report) && readIfThere(workspace.report)?.includes('<title>buildcreator '))
    removeFile(workspace.report);
  await stockOf(workspace)?.empty();
  await scratch.discard(workspaceAside(workspace).root);
  unmark(workspace);
}
