import type { PatchSet } from '../../config/model.js';
import type { Job } from '../../events/job.js';
import { retrievedAs } from '../../inputs/pristine.js';
import { unlistedIn } from '../../patching/series.js';
import type { LockedProject } from '../../workspace/project.js';

/** A step of its own, since a run that keeps or restores a build applies no patch. */
export async function warnOfUnlisted(job: Job, { workspace, scratch }: LockedProject, set: PatchSet): Promise<void> {
  if (!retrievedAs(workspace, set)) return;
  for (const problem of await unlistedIn(job, set, workspace.pristine(set), () => scratch.folder())) job.warn(problem);
}
