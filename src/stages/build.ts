import type { Build } from '../config/model.js';
import type { Job } from '../events/job.js';
import { isFolder } from '../system/files.js';
import { digestOf } from '../system/hash.js';
import type { BuildRecord } from '../workspace/state.js';
import { inputsDigest, inputsOf, type Knowledge } from './inputs.js';
import { openRelease } from './release-folder.js';
import { runBuildScript, treeIds, type ScriptName } from './scripts.js';
import type { Site, View } from './site.js';

/** `isTainted`: a failure before it was ignored, so its success vouches for nothing. */
export async function build(job: Job, site: Site, target: Build, known: Knowledge, isTainted: boolean): Promise<void> {
  const { workspace } = site;
  const record = { inputs: await inputsOf(site, target, 'build', known), trees: treeIds(workspace, target) };
  workspace.builds.remove(target.name);
  await openRelease(workspace, target);
  await runBuildScript(job, site, target, 'build');
  if (!isTainted) workspace.builds.set(target.name, record);
}

export function recordOf({ workspace }: View, target: Build, script: ScriptName): BuildRecord | undefined {
  if (!isFolder(workspace.release(target.name))) return undefined;
  return script === 'build' ? workspace.builds.get(target.name) : workspace.releases.get(target.name)?.done;
}

/** Whether a script has succeeded with today's inputs, on the trees that are there now. */
export async function hasSucceeded(view: View, target: Build, script: ScriptName, known: Knowledge): Promise<boolean> {
  const record = recordOf(view, target, script);
  if (!record || digestOf(record.trees ?? null) !== digestOf(treeIds(view.workspace, target))) return false;
  return inputsDigest(record.inputs) === inputsDigest(await inputsOf(view, target, script, known));
}
