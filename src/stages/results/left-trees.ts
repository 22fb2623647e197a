// An archive of a tree is made with the scripts. After a failure in packing, the audit or a test, it may be made again
// without them, for as long as nobody has touched what they left.
import { join, relative } from 'node:path';
import type { Build } from '../../config/model.js';
import { IN_BOX } from '../../config/sandbox.js';
import { archivePaths } from '../../inputs/archive-paths.js';
import type { ResolvedBuild } from '../../inputs/resolve.js';
import { mountAt, mountsOf } from '../../isolation/view.js';
import { lookAt, quietly } from '../../system/files.js';
import { fingerprint, settle } from '../../system/hash.js';
import { isInside } from '../../system/paths.js';
import { scan, type Entry } from '../../system/tree.js';
import type { Workspace } from '../../workspace/workspace.js';

const foldersOf = (resolved: ResolvedBuild): string[] => {
  const boxes = mountsOf(resolved, 'box');
  return (boxes.length > 0 ? boxes : mountsOf(resolved, 'tree')).map(({ hostPath }) => hostPath);
};

/** A shell makes the prefix again, and under `--no-sandbox` has its home there. No archive is packed from either. */
function entriesOf(resolved: ResolvedBuild): Entry[] | undefined {
  const isLeftOut = (folder: string, file: string): boolean =>
    mountsOf(resolved, 'box').length > 0 && [IN_BOX.prefix, IN_BOX.home].some((name) => file === join(folder, name));
  return quietly(() =>
    foldersOf(resolved).flatMap((folder) => scan(folder, { skip: (_, file) => isLeftOut(folder, file) })),
  );
}

/** Just after the scripts, if the build has yet to be finished. */
export async function noteLeftTrees({ releases }: Workspace, resolved: ResolvedBuild): Promise<void> {
  const { name } = resolved.build;
  const { files } = releases.get(name) ?? {};
  const entries = files && archivePaths(resolved).some(({ packsTree }) => packsTree) && entriesOf(resolved);
  if (!entries) return;
  await settle(entries);
  releases.hasBuilt(name, { ...files, leftTrees: fingerprint(entries) });
}

/** Whether today's archives of an unfinished build would be what a new run of its scripts would give. */
export function hasLeftTrees(workspace: Workspace, group: readonly Build[], resolved: ResolvedBuild): boolean {
  const { build } = resolved;
  const { files, done } = workspace.releases.get(build.name) ?? {};
  if (group.length > 1 || done || files?.leftTrees === undefined) return false;
  const [outputs, release] = [workspace.releases.pathsOf(build.name, ['outputs']), workspace.release(build.name)];
  const isInReach = archivePaths(resolved).every(({ from, to, packsTree }) => {
    const [source, file] = [from, to].map((path) => mountAt(resolved, path)?.hostPath ?? '');
    const isOwn = !packsTree || foldersOf(resolved).some((folder) => isInside(folder, source!));
    return isOwn && (!lookAt(file!) || outputs.has(relative(release, file!)));
  });
  const entries = isInReach && entriesOf(resolved);
  return !!entries && fingerprint(entries) === files.leftTrees;
}
