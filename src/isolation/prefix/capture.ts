import { join, posix } from 'node:path';
import type { Build } from '../../config/model.js';
import { BOX, IN_BOX } from '../../config/sandbox.js';
import { BuildError } from '../../events/error.js';
import type { Manifest } from '../../records/manifest.js';
import { lookAt, removeFile, whileWritable } from '../../system/files.js';
import { isInside } from '../../system/paths.js';
import { placeEntries } from '../../system/place.js';
import { linkTarget, modeOf, scan } from '../../system/tree.js';
import type { Workspace } from '../../workspace/workspace.js';
import { folderInBox } from '../box.js';
import { contentOf, PREFIX_FOLDER, prefixUnder } from './layers.js';

/** Each package that has info pages rewrites this index, so any two would clash. */
const INFO_INDEX = 'share/info/dir';

/** Puts what a build's scripts have changed in the prefix into its release. Returns what the manifest says of that. */
export async function capturePrefix(workspace: Workspace, build: Build): Promise<Manifest['prefix']> {
  const path = build.sandbox?.prefix?.text;
  if (path === undefined) return undefined;
  const folder = folderInBox(workspace.isolated(build.name), IN_BOX.prefix, build);
  const all = scan(folder);
  const entries = all.filter((entry) => entry.path !== INFO_INDEX || entry.kind === 'folder');
  if (entries.length < all.length)
    whileWritable([join(folder, posix.dirname(INFO_INDEX))], () => removeFile(join(folder, INFO_INDEX)));
  const special = entries.find(({ kind }) => kind === 'special');
  if (special)
    throw new BuildError('cannot-pack', `${path}/${special.path} is not a file, folder or link`, {
      at: build.at,
      hint: 'remove it in the script',
    });
  const dangling = entries.find((entry) => entry.kind === 'link' && leadsIntoBox(workspace, build, linkTarget(entry)));
  if (dangling)
    throw new BuildError(
      'cannot-pack',
      `${path}/${dangling.path} is a link to ${linkTarget(dangling)}, which only this build has`,
      {
        at: build.at,
        hint: 'copy the file into the prefix',
      },
    );

  const before = await prefixUnder(workspace, build);
  const kept = new Set<string>();
  for (const entry of entries) {
    const was = before.get(entry.path);
    if (was && was.content === (await contentOf(entry))) continue;
    for (let each = entry.path; each !== '.' && !kept.has(each); each = posix.dirname(each)) kept.add(each);
  }
  if (kept.size > 0)
    await placeEntries(
      entries.filter((entry) => kept.has(entry.path)),
      join(workspace.release(build.name), PREFIX_FOLDER),
      modeOf,
    );

  const kinds = new Map(entries.map((entry) => [entry.path, entry.kind]));
  const isGone = (each: string): boolean =>
    !kinds.has(each) || (before.get(each)?.entry.kind === 'folder' && kinds.get(each) !== 'folder');
  const deleted = [...before.keys()].filter(
    (each) => isGone(each) && (!each.includes('/') || !isGone(posix.dirname(each))),
  );
  return { path, deleted: deleted.length > 0 ? deleted : undefined };
}

const leadsIntoBox = (workspace: Workspace, { name }: Build, target: string): boolean =>
  target.startsWith('/') && [BOX, workspace.isolated(name)].some((box) => isInside(box, target));

/** After each script. Before it, what the last run put there was removed. */
export function refusePrefixFolder(workspace: Workspace, { name, at, sandbox }: Build): void {
  if (!sandbox?.prefix || !lookAt(join(workspace.release(name), PREFIX_FOLDER))) return;
  throw new BuildError(
    'prefix-taken',
    `a script of ${name} made $release/${PREFIX_FOLDER}, which is where its part of the prefix goes`,
    {
      at,
      hint: 'install to $prefix itself, or use another name',
    },
  );
}
