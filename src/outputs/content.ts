// What a `<from>` names once the scripts have ended. Links mean what they did to the scripts.
import { relative } from 'node:path';
import { BOX } from '../config/sandbox.js';
import type { Problem } from '../events/error.js';
import { isLasting } from '../inputs/archive-paths.js';
import type { InPrefix } from '../isolation/prefix/layers.js';
import { mountAt, type Mount, type View } from '../isolation/view.js';
import { memberOf, type Member } from '../passes/member.js';
import { isFile, isFolder, lookAt } from '../system/files.js';
import { isInside, realPath, resolveLinks } from '../system/paths.js';
import { entryAt, linkAt, linkTarget, walk, type Entry, type ScanOptions } from '../system/tree.js';

export interface Content {
  /** The folder of the view that it lies in. */
  readonly mount: Mount;
  /** Where the scripts saw it, with no link in the way. */
  readonly path: string;
  /** Itself, with an empty path, and then all that is in it. `skip` gets a name, and the path on this machine if it has one. */
  walk(skip?: ScanOptions['skip']): Iterable<Member>;
  readonly warnings?: readonly Problem[];
}

type Prefix = ReadonlyMap<string, InPrefix>;

/** Where a path leads. With `prefix`, that stands in for the folder of the prefix. */
export function followed(
  view: View,
  path: string,
  prefix?: Prefix,
): (ReturnType<typeof mountAt> & { path: string }) | undefined {
  const targetAt = (each: string): string | undefined => {
    const found = mountAt(view, each);
    // The workspace may lie behind a link, which is no part of a build's folders.
    if (!found || view.mounts.some((mount) => mount.role !== 'file' && isInside(each, mount.path))) return undefined;
    if (!prefix || found.mount.role !== 'prefix') return linkAt(found.hostPath);
    const { entry } = prefix.get(relative(found.mount.path, each)) ?? {};
    return entry?.kind === 'link' ? linkTarget(entry) : undefined;
  };
  const resolved = resolveLinks(path, targetAt);
  const found = mountAt(view, resolved);
  return found && { ...found, path: resolved };
}

/** Nothing if it is not there. `arrivalOf` says where a worker's copy of a path is. */
export function contentAt(
  view: View,
  from: string,
  prefix: Prefix | undefined,
  arrivalOf?: (from: string) => string,
): Content | undefined {
  const found = followed(view, from, prefix);
  // The release folders that the box showed are no longer in it.
  if (!found || (found.mount.role === 'box' && found.path === BOX)) return undefined;
  const { mount } = found;
  if (prefix && mount.role === 'prefix') return inPrefix(view, mount, found.path, prefix);
  const arrived = arrivalOf?.(from) ?? from;
  const top = realPath(arrived === from ? found.hostPath : arrived);
  if (!isFolder(top) && !isFile(top)) return undefined;
  const maker = view.build.needs.find(({ name }) => mount.role === 'dependency' && name === mount.name) ?? view.build;
  // A release folder may have been made under the caller's umask, and in a folder that hands down its setgid bit.
  const isOurs = isLasting(mount) && found.path === mount.path;
  const inherited = (lookAt(mount.hostPath)?.mode ?? 0) & 0o2000;
  function* members(skip?: ScanOptions['skip']): Generator<Member> {
    const member = (entry: Entry): Member => {
      const each = memberOf(entry, maker);
      return each.kind === 'folder' ? { ...each, mode: each.mode & ~inherited } : each;
    };
    const itself = member(entryAt(top, ''));
    yield isOurs ? { ...itself, mode: 0o755 } : itself;
    if (isFolder(top)) for (const entry of walk(top, { skip })) yield member(entry);
  }
  return { mount, path: found.path, walk: members };
}

function inPrefix({ build }: View, mount: Mount, at: string, prefix: Prefix): Content | undefined {
  const top = relative(mount.path, at);
  const found = prefix.get(top);
  // No release holds the prefix's own folder.
  const first =
    top === '' ? { ...memberOf(entryAt('/', ''), build), mode: 0o755 } : found && memberOf(found.entry, found.by);
  if (!first) return undefined;
  const start = top && `${top}/`;
  function* members(skip?: ScanOptions['skip']): Generator<Member> {
    yield { ...first!, path: '' };
    for (const [path, { entry, by }] of prefix) {
      const inner = path.slice(start.length);
      if (path.startsWith(start) && !inner.split('/').some((name) => skip?.(name, '')))
        yield { ...memberOf(entry, by), path: inner };
    }
  }
  return { mount, path: at, walk: members };
}
