// A script outside the sandbox can write to another build's release folder, whose records are then untrue.
import type { Build } from '../../config/model.js';
import { lastTaskOf } from '../../config/tasks.js';
import type { Job } from '../../events/job.js';
import type { Workspace } from '../../workspace/workspace.js';

export async function changedAmong({ releases }: Workspace, builds: readonly Build[]): Promise<Build[]> {
  const changed: Build[] = [];
  for (const build of builds)
    if (releases.get(build.name)?.done && !(await releases.isIntact(build.name))) changed.push(build);
  return changed;
}

/** Such a build's records would name a release that it did not get. */
export async function needsChangedRelease(job: Job, workspace: Workspace, build: Build): Promise<boolean> {
  const [changed] = await changedAmong(workspace, build.needs);
  if (changed)
    job.warn({
      code: 'release-changed',
      message: `${build.name} gets no records, since a script has changed the release of ${changed.name}, which it needs`,
      at: build.at,
      hint: `copy what you need from $releaseOf(${changed.name}), and change the copy`,
    });
  return changed !== undefined;
}

/** As a run ends, removes the records of each release that is no longer as they say. */
export async function withdrawChanged(job: Job, workspace: Workspace, builds: readonly Build[]): Promise<void> {
  for (const build of await changedAmong(workspace, builds)) {
    const { name, at } = build;
    await workspace.releases.open(lastTaskOf(build));
    job.warn({
      code: 'release-changed',
      message: `the release of ${name} was changed after its records were written, so they have been removed`,
      at,
      hint: `a later script, or a program that one left running, wrote there; copy what you need from $releaseOf(${name}), and change the copy`,
    });
  }
}
