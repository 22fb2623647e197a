import type { Location } from '../config/model.js';
import type { Job } from '../events/job.js';
import { lockedPin, type Lock } from '../records/lock-file.js';
import { currentValues } from '../script/shell.js';
import type { Knowledge } from '../stages/inputs.js';
import { foreseen, retrievedAs } from '../stages/pristine.js';
import type { View } from '../stages/site.js';
import type { Retrieved } from '../workspace/state.js';

/** For a run, which asks after each retrieve step. */
export function liveKnowledge({ workspace }: View, values: ReadonlyMap<string, string>): Knowledge {
  return { values, retrieved: (location) => retrievedAs(workspace, location) };
}

/** For a command that changes nothing: what would be known once everything had been retrieved. */
export async function foreseenKnowledge(
  job: Job,
  { config, workspace }: View,
  lock: Lock | undefined,
): Promise<Knowledge> {
  const records = new Map<Location, Retrieved | undefined>();
  for (const location of [...config.sources, ...config.patchSets])
    records.set(location, await foreseen(workspace, location, lockedPin(lock, location)));
  return {
    values: await currentValues(job, config.vocabulary, config.cwd),
    retrieved: (location) => records.get(location),
  };
}
