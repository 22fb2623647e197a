// `build NAME` goes on in the start folder of the last try. make knows only times, and CMake keeps the flags that it
// first saw, so that folder stays only if nothing has changed but the scripts, the declared files and edits to a tree.
import { join } from 'node:path';
import { is } from 'valibot';
import type { Build } from '../../config/model.js';
import type { Job } from '../../events/job.js';
import { listOf } from '../../events/wording.js';
import type { RunFacts } from '../../inputs/facts.js';
import { changesBetween } from '../../inputs/input.js';
import { inputsOf, readInputs, storedInputs, type Input, type InputKind } from '../../inputs/kinds.js';
import { resolveBuild, type ResolvedBuild } from '../../inputs/resolve.js';
import { ranOnTheseTrees, treeIds } from '../../inputs/succeeded.js';
import { declaredIn, mountsOf } from '../../isolation/view.js';
import { writeWhole } from '../../system/files.js';
import { parseOrNothing, readIfThere } from '../../system/stored.js';
import type { Project } from '../../workspace/project.js';
import { BUILD } from '../../workspace/state-schemas.js';
import type { Workspace } from '../../workspace/workspace.js';

/** What a person mends between two tries, and what no compiler reads. */
const MAY_CHANGE: readonly InputKind[] = [
  ...(['buildScript', 'releaseScript', 'buildSettings', 'fileOrder', 'treeArchives', 'keepsSources'] as const),
  ...(['stampLines', 'licenseTexts', 'stack', 'ownStamp', 'notices'] as const),
];

const fileOf = (workspace: Workspace, { name }: Build): string => join(workspace.savedPrefix(name), 'started.json');

const basisOf = ({ inputs }: ResolvedBuild): Input[] =>
  inputsOf('files', inputs).filter(({ kind }) => !MAY_CHANGE.includes(kind));

/** As a build's first script starts. */
export function noteStart({ workspace }: Project, resolved: ResolvedBuild): void {
  const { build, places } = resolved;
  if (mountsOf(resolved, 'box').length === 0) return;
  const start = { inputs: storedInputs(basisOf(resolved)), trees: treeIds(workspace, build), start: places.start };
  writeWhole(fileOf(workspace, build), JSON.stringify(start));
}

/** Says which it is, if there has been a try. */
export async function mayResume(job: Job, project: Project, build: Build, facts: RunFacts): Promise<boolean> {
  const last = parseOrNothing(readIfThere(fileOf(project.workspace, build)));
  if (!is(BUILD, last)) return false;
  const resolved = await resolveBuild(project, build, facts);
  // A declared file that has changed gets today's date. No date tells of one that is gone, or of a secret one.
  const datable = new Set(declaredIn(resolved).flatMap(({ path, isSecret }) => (isSecret ? [] : path)));
  const counts = ({ kind, name }: Input): boolean => kind !== 'file' || !datable.has(name);
  const reasons = changesBetween(readInputs(last.inputs).filter(counts), basisOf(resolved).filter(counts));
  if (!ranOnTheseTrees(last, project.workspace, build)) reasons.push('a tree was made anew');
  if ((last as { start?: string }).start !== resolved.places.start) reasons.push('its place has changed');
  job.note(
    reasons.length > 0
      ? `${build.name} gets a new start folder: ${listOf(reasons, 3)}`
      : `${build.name} goes on in the start folder of its last try; \`buildcreator full ${build.name}\` starts clean`,
  );
  return reasons.length === 0;
}
