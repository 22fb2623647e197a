import { join } from 'node:path';
import type { Build, Config } from '../../config/model.js';
import { tasksOfBuild } from '../../config/tasks.js';
import type { Job } from '../../events/job.js';
import type { RunFacts } from '../../inputs/facts.js';
import { imageFolder } from '../../inputs/image.js';
import { checkedPristine } from '../../inputs/pristine.js';
import { imageOf, isolationOf } from '../../isolation/choose.js';
import { isFolder, move } from '../../system/files.js';
import { runTool } from '../../system/process.js';
import type { LockedProject } from '../../workspace/project.js';
import type { Tree } from '../../workspace/workspace.js';

const unpacking = new Map<string, Promise<void>>();

/** Unpacks a build's image, unless an earlier run or another build has. It replaces the one of another pin. */
export async function openImage(job: Job, project: LockedProject, build: Build, facts: RunFacts): Promise<void> {
  await openImageAt(job, project, build, imageFolder(project.workspace, build, facts));
}

export async function openImageAt(job: Job, project: LockedProject, build: Build, folder?: string): Promise<void> {
  const { workspace, scratch } = project;
  const image = imageOf(build);
  if (!image || !folder || isFolder(folder)) return;
  const unpack = async (): Promise<void> => {
    job.note(`unpacking the image ${image.name}`);
    await checkedPristine(project, image);
    const partial = join(scratch.folder(), 'root');
    await (await import('../tree/unpack-image.js')).unpackImage(job, image, workspace.pristine(image), partial);
    await scratch.discard(workspace.images(image.name));
    await move(job, partial, folder);
  };
  if (!unpacking.has(folder))
    unpacking.set(
      folder,
      unpack().finally(() => unpacking.delete(folder)),
    );
  await unpacking.get(folder);
}

/** For `shell`, which then uses these folders with no lock. What a script has left in them stays. */
export async function openForShell(job: Job, project: LockedProject, build: Build, facts: RunFacts): Promise<void> {
  const { workspace } = project;
  const isolation = isolationOf(build);
  isolation.close(workspace);
  const isOpen = await isolation.isOpen(workspace);
  if (!isOpen || !isFolder(workspace.release(build.name))) workspace.releases.openForShell(build.name);
  await openImage(job, project, build, facts);
  await (isOpen ? isolation.reopen(project) : isolation.open(job, project, tasksOfBuild(build)[0]!));
}

/** A script that has a umask of its own sees modes that the caller's has not touched. */
export async function evenModes(job: Job, { builds }: Config, { owner }: Tree, folder: string): Promise<void> {
  if (owner && builds.some((build) => build.name === owner && isolationOf(build).umask !== undefined))
    await runTool(job, 'chmod', ['-R', 'u+r,go=u,go-w,a-st', folder]);
}
