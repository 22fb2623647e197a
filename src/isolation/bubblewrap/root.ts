// bubblewrap cannot make a mount point in a read-only folder. So the root is put together from its parts, and a folder
// that lacks a mount point is made anew, with each of its entries bound into it.
import { basename, dirname, join } from 'node:path';
import { lookAt } from '../../system/files.js';
import { isInside, resolveLinks } from '../../system/paths.js';
import { linkAt, namesIn } from '../../system/tree.js';

export interface Root {
  /** Where it is on this machine. */
  readonly folder: string;
  /** The paths in it that a script sees. */
  readonly visible: readonly string[];
}

export interface MountPoint {
  readonly path: string;
  readonly isFile?: boolean;
}

/** Where a mount point really is, since a folder above it may be a link, as /lib is. */
export function mountPointIn({ folder, visible }: Root, path: string): string {
  const isVisible = (each: string): boolean => visible.some((top) => isInside(top, each));
  return join(
    resolveLinks(dirname(path), (each) => (isVisible(each) ? linkAt(join(folder, each)) : undefined)),
    basename(path),
  );
}

/** Arguments for bubblewrap that show the root read-only. `hostPathOf` says where a path of this machine will be. */
export function rootArguments(
  { folder, visible }: Root,
  points: readonly MountPoint[],
  hostPathOf: (path: string) => string,
): string[] {
  const outermost = points.filter(
    ({ path }) => !points.some((other) => other.path !== path && isInside(other.path, path)),
  );
  const isThere = ({ path, isFile }: MountPoint): boolean => {
    const stats = lookAt(join(folder, path));
    return (isFile ? stats?.isFile() : stats?.isDirectory()) ?? false;
  };
  const show = (path: string): string[] => {
    const [file, below] = [join(folder, path), outermost.filter((point) => isInside(path, point.path))];
    if (below.some((point) => point.path === path) || !lookAt(file)) return [];
    const target = linkAt(file);
    if (target !== undefined) return ['--symlink', target, path];
    if (below.every(isThere)) return ['--ro-bind', hostPathOf(file), path];
    return ['--dir', path, ...namesIn(file).flatMap((name) => show(join(path, name)))];
  };
  return visible.flatMap(show);
}

export function imageRoot(folder: string): Root {
  return { folder, visible: namesIn(folder).map((name) => `/${name}`) };
}
