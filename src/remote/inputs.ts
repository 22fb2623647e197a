import { dirname, join, posix, relative } from 'node:path';
import { exactly, pack } from '../archive/pack.js';
import type { Build } from '../config/model.js';
import type { Job } from '../events/job.js';
import { declaredFiles } from '../inputs/declared.js';
import { scanRelease } from '../stages/release-folder.js';
import type { LockedProject } from '../workspace/project.js';
import { isFolder } from '../system/files.js';
import { hashEntry } from '../system/hash.js';
import { isInside } from '../system/paths.js';
import { entryAt, scan, type Entry } from '../system/tree.js';
import { treeKey, treesOf } from '../workspace/workspace.js';
import type { Blob } from './blobs.js';
import { SKELETON } from './driver.js';

export interface WorkerFiles {
  /** The action's inputs, by their paths there. */
  readonly inputs: Map<string, Blob>;
  /** Where a path of this machine is on the worker. None if it is outside all that is sent. */
  pathOf(path: string): string | undefined;
}

const fileBlob = async (entry: Entry): Promise<Blob> => ({
  digest: { hash: await hashEntry(entry), size: entry.stats.size },
  file: entry.file,
});

/** The trees, declared files and release folders that these builds can see, each in its place around the current folder. */
export async function workerFiles(
  job: Job,
  { config, workspace, scratch }: LockedProject,
  builds: readonly Build[],
): Promise<WorkerFiles> {
  const found = new Map<string, Entry>();
  const addFolder = (folder: string, list: () => Entry[]): void => {
    if (!isFolder(folder) || found.has(folder)) return;
    found.set(folder, entryAt(folder, ''));
    for (const entry of list()) found.set(`${folder}/${entry.path}`, entry);
  };
  for (const build of builds) {
    for (const folder of treesOf(build).map((tree) => workspace.tree(treeKey(tree))))
      addFolder(folder, () => scan(folder));
    for (const name of [build.name, ...build.builds.map(({ text }) => text)])
      addFolder(workspace.release(name), () => scanRelease(workspace, name));
    for (const entry of await declaredFiles(config, build)) found.set(join(config.cwd, entry.path), entry);
  }
  let top = config.cwd;
  for (const path of [workspace.root, ...found.keys()])
    while (!path.startsWith(`${top}/`) && top !== '/') top = dirname(top);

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
