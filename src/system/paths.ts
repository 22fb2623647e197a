import { realpathSync } from 'node:fs';
import { homedir } from 'node:os';
import { basename, dirname, isAbsolute, join, relative, sep } from 'node:path';

/** True for the folder itself too. */
export function isInside(folder: string, path: string): boolean {
  return !leavesFolder(relative(folder, path));
}

/** The nearest folder, from `start` upwards, that holds all these paths. */
export function folderAround(start: string, paths: readonly string[]): string {
  let top = start;
  for (const path of paths) while (!`${path}/`.startsWith(`${top}/`) && top !== '/') top = dirname(top);
  return top;
}

function leavesFolder(path: string): boolean {
  return path === '..' || path.startsWith(`..${sep}`) || isAbsolute(path);
}

/** A relative path that cannot climb, whatever wrote it. */
export function isPlainRelative(path: string): boolean {
  return !/^\/|\0|(^|\/)\.\.(\/|$)/.test(path);
}

/** Follows the links in as much of the path as exists. */
export function realPath(path: string): string {
  try {
    return realpathSync.native(path);
  } catch {
    return dirname(path) === path ? path : join(realPath(dirname(path)), basename(path));
  }
}

/** `realPath` for a file system that is not this machine's. `linkAt` gives the target of the link at a path, if there is one. */
export function resolveLinks(path: string, linkAt: (path: string) => string | undefined): string {
  let resolved = '/';
  const pending = path.split('/');
  for (let name, links = 0; (name = pending.shift()) !== undefined;) {
    const next = join(resolved, name);
    const target = next === '/' || links > 40 ? undefined : linkAt(next);
    resolved = target === undefined ? next : target.startsWith('/') ? '/' : resolved;
    if (target === undefined) continue;
    pending.unshift(...target.split('/'));
    links++;
  }
  return resolved;
}

export function expandHome(path: string): string {
  return path.replace(/^~(?=\/|$)/, () => homedir());
}

/** As a person in `cwd` would type it. */
export function shownPath(cwd: string, path: string): string {
  return isInside(cwd, path) ? relative(cwd, path) || '.' : path;
}

/** The same order in every locale. */
export function byName(a: string, b: string): number {
  return a < b ? -1 : a > b ? 1 : 0;
}
