import type { Location } from '../config/model.js';
import type { Job } from '../events/job.js';
import { lockedPin, type Lock } from '../records/lock-file.js';
import { currentValues } from '../script/shell.js';
import type { RunFacts } from '../stages/inputs.js';
import { predicted, retrievedAs } from '../inputs/pristine.js';
import type { Project } from '../workspace/project.js';
import type { Retrieved } from '../workspace/state.js';

/** For a run, which asks after each retrieve step. */
export function liveFacts({ workspace }: Project, values: ReadonlyMap<string, string>): RunFacts {
  return { values, retrieved: (location) => retrievedAs(workspace, location) };
}

/** For a command that changes nothing: what would be known once everything had been retrieved. */
export async function predictedFacts(
  job: Job,
  { config, workspace }: Project,
  lock: Lock | undefined,
): Promise<RunFacts> {
  const records = new Map<Location, Retrieved | undefined>();
  for (const location of [...config.sources, ...config.patchSets])
    records.set(location, await predicted(workspace, location, lockedPin(lock, location)));
  return {
    values: await currentValues(job, config.scope, config.cwd),
    retrieved: (location) => records.get(location),
  };
}
