import type { Location } from '../config/model.js';
import { lockedPin, readLock } from '../records/lock-file.js';
import type { Project } from '../workspace/project.js';
import type { Retrieved } from '../workspace/state.js';
import { predicted, retrievedAs } from './pristine.js';
import type { RunValues } from './values.js';

/** What a run knows that the config does not. */
export interface RunFacts {
  retrieved(location: Location): Retrieved | undefined;
  readonly values: RunValues;
}

/** For a run, which asks about a source after its retrieve step. */
export function liveFacts({ workspace }: Project, values: RunValues): RunFacts {
  return { values, retrieved: (location) => retrievedAs(workspace, location) };
}

/** For a command that changes nothing: what a run would know once it had retrieved everything. */
export async function predictedFacts({ config, workspace }: Project, values: RunValues): Promise<RunFacts> {
  const lock = readLock(config);
  const copies = new Map<Location, Retrieved | undefined>();
  for (const location of [...config.sources, ...config.patchSets])
    copies.set(location, await predicted(workspace, location, lockedPin(lock, location)));
  return { values, retrieved: (location) => copies.get(location) };
}
