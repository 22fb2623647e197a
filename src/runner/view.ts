import { join, relative } from 'node:path';
import { BOX, IN_BOX } from '../config/sandbox.js';
import { BuildError } from '../events/error.js';
import type { Sight } from '../inputs/sight.js';
import type { Bind, View } from '../sandbox/arguments.js';
import { releaseInside } from '../sandbox/box.js';
import { hostRoot } from '../sandbox/host-tools.js';
import { imageRoot } from '../sandbox/root.js';
import { isFolder } from '../system/files.js';
import { isInside, realPath, resolveLinks } from '../system/paths.js';
import { placeEntries } from '../system/place.js';
import { linkAt, modeOf, namesIn, onDisk } from '../system/tree.js';
import type { Workspace } from '../workspace/workspace.js';

/** bubblewrap's time grows with the square of its mounts, so a release with more names than this at its top is copied. */
const MOST_BINDS = 100;

/** The folders of the host that one start of the sandbox uses. */
export interface Folders {
  readonly box: string;
  readonly temp: string;
  cacheOf(path: string): string;
  /** The needed releases are there without their records already, as on a worker. */
  readonly hasNoRecords?: boolean;
}

/** Turns what a build can see into mounts. */
export async function viewOf(workspace: Workspace, { build, places, image }: Sight, folders: Folders): Promise<View> {
  const { mounts, caches, prefix, network, image: source } = build.sandbox!;
  const { box, temp } = folders;
  if (source && !(image && isFolder(image)))
    throw new BuildError('not-retrieved', `the image ${source.name} has not been retrieved`, {
      hint: `run \`buildcreator retrieve ${source.name}\``,
    });
  const binds: Bind[] = [
    { host: box, path: BOX, isWritable: true },
    ...(prefix ? [{ host: join(box, IN_BOX.prefix), path: prefix.text, isWritable: true }] : []),
    ...mounts
      .flatMap(({ text, inHome = [] }) =>
        [text, inHome].flat().map((path) => ({ host: realPath(text), path, isFile: !isFolder(text) })),
      )
      .sort((a, b) => a.path.length - b.path.length),
    ...caches.map(({ text }) => ({ host: folders.cacheOf(text), path: text, isWritable: true })),
  ];
  const [frames, links]: [string[], { path: string; target: string }[]] = [[], []];
  for (const { name } of build.needs.filter((need) => folders.hasNoRecords || isFolder(workspace.release(need.name)))) {
    const [host, path] = [workspace.release(name), releaseInside(name)];
    const records = workspace.releases.get(name)?.records ?? {};
    const names = folders.hasNoRecords ? [] : namesIn(host).filter((each) => !Object.hasOwn(records, each));
    if (folders.hasNoRecords) binds.push({ host, path });
    else if (names.length > MOST_BINDS || names.some((each) => onDisk(each) !== each)) {
      const copy = join(temp, 'releases', name);
      await placeEntries(workspace.releases.withoutRecords(name), copy, modeOf);
      binds.push({ host: copy, path });
    } else {
      frames.push(path);
      for (const each of names) {
        const target = linkAt(join(host, each));
        if (target === undefined) binds.push({ host: join(host, each), path: join(path, each) });
        else links.push({ path: join(path, each), target });
      }
    }
  }
  return { root: image ? imageRoot(image) : hostRoot(), temp, binds, frames, links, network, start: places.start };
}

/**
 * Where the file is that a sandboxed script sees at a path, once the script has ended. Links mean what they did inside.
 * Nothing if it is not in a folder that lasts.
 */
export function hostPathOf(workspace: Workspace, { build, places }: Sight, path: string): string | undefined {
  const { prefix, mounts, isBypassed } = build.sandbox!;
  const box = workspace.isolated(build.name);
  const folders = [
    ...[build, ...build.needs].map(({ name }) => [places.release(name), workspace.release(name)] as const),
    ...(prefix ? [[prefix.text, join(box, IN_BOX.prefix)] as const] : []),
    ...mounts.flatMap(({ text, inHome = [] }) => [text, inHome].flat().map((path) => [path, realPath(text)] as const)),
    isBypassed ? (['/', '/'] as const) : ([BOX, box] as const),
  ];
  const mapped = (each: string): string | undefined => {
    const [inside, host] = folders.find(([top]) => isInside(top, each)) ?? [];
    return host && join(host, relative(inside!, each));
  };
  const resolved = resolveLinks(path, (each) => mapped(each) && linkAt(mapped(each)!));
  // The release folders that it showed are no longer in it.
  return resolved === BOX ? undefined : mapped(resolved);
}
