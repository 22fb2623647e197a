import { dirname, join, posix, relative } from 'node:path';
import { exactly, pack } from '../archive/pack.js';
import type { Job } from '../events/job.js';
import type { ResolvedBuild } from '../inputs/resolve.js';
import { isFolder } from '../system/files.js';
import { hashEntry } from '../system/hash.js';
import { folderAround, isInside } from '../system/paths.js';
import { entryAt, scan, type Entry } from '../system/tree.js';
import type { LockedProject } from '../workspace/project.js';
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
  for (const { build, mounts } of new Map(builds.map((each) => [each.build, each])).values()) {
    // A sandboxed build's trees and declared files are in its box.
    if (build.sandbox) add(workspace.isolated(build.name));
    for (const mount of mounts) {
      const { role, name, hostPath } = mount;
      if (role === 'dependency' && build.sandbox) add(hostPath, () => workspace.releases.withoutRecords(name));
      else if (role === 'dependency' || role === 'release') add(hostPath, () => [...workspace.releases.walk(name)]);
      else if (mount.role === 'file' && !build.sandbox) found.set(hostPath, mount.entry);
      else if (!build.sandbox && !found.has(hostPath)) add(hostPath);
    }
  }
  const top = folderAround(config.cwd, [workspace.root, ...found.keys()].map(dirname));

  const members = [...found].map(([path, entry]) => ({ entry, member: exactly(entry, relative(top, path)) }));
  const skeleton = join(scratch.folder(), SKELETON);
  await pack(
    job,
    members.map(({ member }) => ({ ...member, size: 0 })),
    SKELETON,
    skeleton,
  );
  const inputs = new Map([[SKELETON, await fileBlob(entryAt(skeleton, SKELETON))]]);
  for (const { entry, member } of members)
    if (entry.kind === 'file') inputs.set(`files/${member.path}`, await fileBlob(entry));
  return { inputs, pathOf: (path) => (isInside(top, path) ? posix.join('work', relative(top, path)) : undefined) };
}
