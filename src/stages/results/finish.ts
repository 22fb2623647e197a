import { availableParallelism } from 'node:os';
import type { Job } from '../../events/job.js';
import type { RunFacts } from '../../inputs/facts.js';
import { inputsOf, storedInputs } from '../../inputs/kinds.js';
import type { ResolvedBuild } from '../../inputs/resolve.js';
import { hashTree } from '../../system/hash.js';
import { limitTo } from '../../system/limit.js';
import type { Entry } from '../../system/tree.js';
import type { LockedProject } from '../../workspace/project.js';
import { keptSourcesOf } from './files.js';
import { makeOutputs, type Means } from './outputs.js';
import { withTodaysSources, writeRecords } from './record.js';

/** Repacking takes a core, and many builds may be ready for it at once. */
const inTurn = limitTo(availableParallelism());

/**
 * Makes a build's outputs, and its records if no test is to run, anew from the files that are in its release folder, and runs no script. Returns
 * false if that cannot be done, and the folder is then unfinished.
 */
export function finishAgain(
  job: Job,
  project: LockedProject,
  resolved: ResolvedBuild,
  facts: RunFacts,
  { restore, trees }: Pick<Means, 'restore' | 'trees'> = {},
): Promise<boolean> {
  const { releases } = project.workspace;
  const { build } = resolved;
  return inTurn(async () => {
    const { files: stored, outputs: earlier, done } = releases.get(build.name)!;
    let files = await withTodaysSources(job, project, build, stored!, facts);
    if (trees) {
      const entriesOf = (): Entry[] => releases.without(build.name, ['records', 'outputs']);
      const keptSources = await keptSourcesOf(job, project, resolved, files.prefix, entriesOf);
      files = { ...files, keptSources, inputs: storedInputs(inputsOf('files', resolved.inputs)) };
    }
    const isEarlierIntact =
      !!done || (!!earlier?.digest && earlier.digest === (await hashTree(releases.without(build.name, ['records']))));
    await releases.withdrawRecords(build.name);
    releases.hasBuilt(build.name, files);
    const outputs = await makeOutputs(job, project, resolved, files, { earlier, isEarlierIntact, restore, trees });
    if (outputs) await writeRecords(job, project, resolved, facts);
    return outputs !== undefined;
  });
}
