import type { Build } from '../config/model.js';
import type { Job } from '../events/job.js';
import { isFolder } from '../system/files.js';
import { digestOf } from '../system/hash.js';
import type { StoredBuild } from '../workspace/state.js';
import { inputsDigest, inputsOf, type RunFacts } from './inputs.js';
import { openRelease } from './release-folder.js';
import { runBuildScript, treeIds, type ScriptName } from './scripts.js';
import type { LockedProject, Project } from '../workspace/project.js';

/** `afterIgnoredFailure`: a failure before it was ignored, so its success vouches for nothing. */
export async function build(
  job: Job,
  project: LockedProject,
  target: Build,
  facts: RunFacts,
  afterIgnoredFailure: boolean,
): Promise<void> {
  const { workspace } = project;
  const record = { inputs: await inputsOf(project, target, 'build', facts), trees: treeIds(workspace, target) };
  workspace.builds.remove(target.name);
  await openRelease(workspace, target);
  await runBuildScript(job, project, target, 'build');
  if (!afterIgnoredFailure) workspace.builds.set(target.name, record);
}

export function recordOf({ workspace }: Project, target: Build, script: ScriptName): StoredBuild | undefined {
  if (!isFolder(workspace.release(target.name))) return undefined;
  return script === 'build' ? workspace.builds.get(target.name) : workspace.releases.get(target.name)?.done;
}

/** Whether a script has succeeded with today's inputs, on the trees that are there now. */
export async function hasSucceeded(
  project: Project,
  target: Build,
  script: ScriptName,
  facts: RunFacts,
): Promise<boolean> {
  const record = recordOf(project, target, script);
  if (!record || digestOf(record.trees ?? null) !== digestOf(treeIds(project.workspace, target))) return false;
  return inputsDigest(record.inputs) === inputsDigest(await inputsOf(project, target, script, facts));
}
