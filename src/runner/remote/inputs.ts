import { dirname, join, posix, relative } from 'node:path';
import { exactly, pack } from '../../archive/pack.js';
import { withHardLinks } from '../../archive/packed.js';
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import type { ResolvedBuild } from '../../inputs/resolve.js';
import { declaredIn, mountsOf } from '../../isolation/view.js';
import { isFolder } from '../../system/files.js';
import { hashEntry } from '../../system/hash.js';
import { folderAround, isInside } from '../../system/paths.js';
import { entryAt, inodeOf, scan, type Entry } from '../../system/tree.js';
import type { LockedProject } from '../../workspace/project.js';
import type { Blob } from './blobs.js';
import { SKELETON } from './driver.js';

export interface WorkerFiles {
  /** The action's inputs, by their paths there. */
  readonly inputs: Map<string, Blob>;
  /** Where a path of this machine is on the worker. None if it is outside all that is sent. */
  pathOf(path: string): string | undefined;
}

export const fileBlob = async (entry: Entry): Promise<Blob> => ({
  digest: { hash: await hashEntry(entry), size: entry.stats.size },
  file: entry.file,
});

/** The trees, declared files and release folders that these builds can see, each in its place around the current folder. */
export async function workerFiles(
  job: Job,
  { config, workspace, scratch }: LockedProject,
  builds: readonly ResolvedBuild[],
): Promise<WorkerFiles> {
  const found = new Map<string, Entry>();
  const add = (folder: string, entriesOf = (): Entry[] => scan(folder)): void => {
    if (!isFolder(folder)) return;
    found.set(folder, entryAt(folder, ''));
    for (const entry of entriesOf()) found.set(`${folder}/${entry.path}`, entry);
  };
  for (const view of new Map(builds.map((each) => [each.build, each])).values()) {
    const secret = declaredIn(view).find(({ isSecret }) => isSecret);
    if (secret)
      throw new BuildError('remote-secret', `${secret.path} is secret, and a worker's cache would keep it`, {
        at: view.build.at,
        hint: `build ${view.build.name} on this machine, or declare it with <file secret="false">`,
      });
    // A box holds its build's trees and declared files.
    const [box] = mountsOf(view, 'box');
    for (const { hostPath } of box ? [box] : mountsOf(view, 'tree')) if (!found.has(hostPath)) add(hostPath);
    for (const { hostPath, entry } of box ? [] : mountsOf(view, 'file')) found.set(hostPath, entry);
    for (const { hostPath, name } of mountsOf(view, 'release'))
      add(hostPath, () => workspace.releases.without(name, []));
    for (const { hostPath, name, hides } of mountsOf(view, 'dependency'))
      add(hostPath, () => workspace.releases.without(name, hides));
  }
  const top = folderAround(config.cwd, [workspace.root, ...found.keys()].map(dirname));

  const members = [...found].map(([path, entry]) => ({ entry, member: exactly(entry, relative(top, path)) }));
  const skeleton = join(scratch.folder(), SKELETON);
  await pack(
    job,
    withHardLinks(members.map(({ entry, member }) => ({ ...member, size: 0, inode: inodeOf(entry) }))),
    SKELETON,
    skeleton,
  );
  const inputs = new Map([[SKELETON, await fileBlob(entryAt(skeleton, SKELETON))]]);
  for (const { entry, member } of members)
    if (entry.kind === 'file') inputs.set(`files/${member.path}`, await fileBlob(entry));
  return { inputs, pathOf: (path) => (isInside(top, path) ? posix.join('work', relative(top, path)) : undefined) };
}
