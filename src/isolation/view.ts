import { join, relative } from 'node:path';
import { plainPath } from '../config/locations.js';
import type { Build, Config } from '../config/model.js';
import type { FileOrder } from './file-order.js';
import type { Places } from '../script/builtins.js';
import { isInside } from '../system/paths.js';
import type { Entry } from '../system/tree.js';
import type { Project } from '../workspace/project.js';
import { treeKey, treeOf, treesOf, type Tree } from '../workspace/workspace.js';
import type { OwnRoot } from './bubblewrap/own-root.js';
import type { DeclaredFile } from './declared.js';

/** What is left out of a needed release. */
export type Hidden = 'records' | 'outputs';

/** A folder or file that a script can see. `name` is a tree's key, a build's name, or a path as the config gives it. */
export type Mount = {
  readonly name: string;
  /** Empty for a cache, whose folder is chosen as a script starts. */
  readonly hostPath: string;
  /** As the script sees it. */
  readonly path: string;
} & (
  | { readonly role: 'box' | 'tree' | 'release' | 'prefix' | 'tool' | 'host' | 'cache' }
  | { readonly role: 'dependency'; readonly hides: readonly Hidden[] }
  | { readonly role: 'file'; readonly entry: DeclaredFile }
);

/** All that a build's scripts see. bubblewrap's arguments, a worker's upload and the place of a `<from>` come from it. */
export interface View {
  readonly build: Build;
  readonly places: Places;
  readonly mounts: readonly Mount[];
  /** Where its image is unpacked, once that is known. */
  readonly image?: string;
  /** For a test of a package: it takes the place of the image, and of every mount but the box. */
  readonly ownRoot?: OwnRoot;
  readonly hasNetwork: boolean;
  /** While `lock` finds out what Maven downloads, the repository that it is sent to. */
  readonly mavenMirror?: string;
  /** The declared files that are newer than the oldest, in groups of one age, the newest last. */
  readonly newerFiles?: FileOrder;
}

export function mountsOf<Role extends Mount['role']>(
  { mounts }: Pick<View, 'mounts'>,
  ...roles: Role[]
): (Mount & { role: Role })[] {
  return mounts.filter((mount): mount is Mount & { role: Role } => roles.includes(mount.role as Role));
}

export const declaredIn = (view: View): DeclaredFile[] => mountsOf(view, 'file').map(({ entry }) => entry);

/** The trees, releases and declared files that every build has, each at the path that `places` gives it. */
export function commonMounts(
  { config, workspace }: Project,
  build: Build,
  places: Places & { topOf(tree: Tree): string },
  files: readonly Entry[],
  hidesOf: (need: Build) => readonly Hidden[],
): Mount[] {
  const release = (name: string): Pick<Mount, 'name' | 'hostPath' | 'path'> => ({
    name,
    hostPath: workspace.release(name),
    path: places.release(name),
  });
  return [
    ...treesOf(build).map((tree): Mount => ({
      role: 'tree',
      name: treeKey(tree),
      hostPath: workspace.tree(treeKey(tree)),
      path: places.topOf(tree),
    })),
    { role: 'release', ...release(build.name) },
    ...build.needs.map((need): Mount => ({ role: 'dependency', ...release(need.name), hides: hidesOf(need) })),
    ...files.map((entry): Mount => ({
      role: 'file',
      name: entry.path,
      hostPath: join(build.folder ?? config.cwd, entry.path),
      path: join(places.start, entry.path),
      entry,
    })),
  ];
}

/** `$source` is the source's `<path>` in its tree. */
export function placesOf(
  { sources }: Config,
  build: Build,
  folders: Pick<Places, 'start' | 'env' | 'release'> & { topOf(tree: Tree): string },
): Places & typeof folders {
  const tree = (name: string): string => {
    const source = sources.find((each) => each.name === name)!;
    return join(folders.topOf(treeOf(build, source)), plainPath(source.path));
  };
  return { ...folders, build: build.name, tree };
}

/** The innermost folder of a view that holds a path, and where that path is on this machine. No link is followed. */
export function mountAt({ mounts }: View, path: string): { mount: Mount; hostPath: string } | undefined {
  // A script has a copy of each declared file, in its box if it has one.
  const [mount] = mounts
    .filter((each) => each.role !== 'file' && isInside(each.path, path))
    .sort((a, b) => b.path.length - a.path.length);
  return mount?.hostPath ? { mount, hostPath: join(mount.hostPath, relative(mount.path, path)) } : undefined;
}
