import type { Build, Config } from '../../config/model.js';
import { hasLibraries } from '../../config/prefetch.js';
import { tasksOfBuild } from '../../config/tasks.js';
import type { Job } from '../../events/job.js';
import type { RunFacts } from '../../inputs/facts.js';
import { imageFolder } from '../../inputs/image.js';
import { imageOf, isolationOf } from '../../isolation/choose.js';
import { isFolder } from '../../system/files.js';
import { runTool } from '../../system/process.js';
import type { LockedProject } from '../../workspace/project.js';
import type { Tree } from '../../workspace/workspace.js';
import { openRoot } from './open-root.js';

export async function openImage(job: Job, project: LockedProject, build: Build, facts: RunFacts): Promise<void> {
  await openRoot(job, project, imageOf(build), imageFolder(project.workspace, build, facts));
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
  await openLibraries(job, project, build, !isOpen);
}

/** Gives a build's box its libraries: anew, or only if it does not have today's. */
export async function openLibraries(job: Job, project: LockedProject, build: Build, isAnew: boolean): Promise<void> {
  if (build.sources.some(hasLibraries))
    await (await import('../libraries/lay-out.js')).layOutLibraries(job, project, build, isAnew);
}

/** A script that has a umask of its own sees modes that the caller's has not touched. */
export async function evenModes(job: Job, { builds }: Config, { owner }: Tree, folder: string): Promise<void> {
  if (owner && builds.some((build) => build.name === owner && isolationOf(build).umask !== undefined))
    await runTool(job, 'chmod', ['-R', 'u+r,go=u,go-w,a-st', folder]);
}
