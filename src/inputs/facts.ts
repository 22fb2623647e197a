import type { Build, Location } from '../config/model.js';
import { lockedPin, readLock } from '../records/lock-file.js';
import type { Project } from '../workspace/project.js';
import type { Retrieved } from '../workspace/state.js';
import { predicted, retrievedAs } from './pristine.js';

export type Values = ReadonlyMap<string, string>;

/** What a run knows that the config does not. */
export interface RunFacts {
  retrieved(location: Location): Retrieved | undefined;
  valuesOf(build: Build): Promise<Values>;
}

/** For a run, which asks about a source after its retrieve step. Builds with the same variables share one evaluation. */
export function liveFacts({ workspace }: Project, evaluate: RunFacts['valuesOf']): RunFacts {
  const values = new Map<Build['scope'], Promise<Values>>();
  return {
    retrieved: (location) => retrievedAs(workspace, location),
    valuesOf: (build) => values.get(build.scope) ?? values.set(build.scope, evaluate(build)).get(build.scope)!,
  };
}

/** For a command that changes nothing: what a run would know once it had retrieved everything. */
export async function predictedFacts(project: Project, evaluate: RunFacts['valuesOf']): Promise<RunFacts> {
  const { config, workspace } = project;
  const lock = readLock(config);
  const copies = new Map<Location, Retrieved | undefined>();
  for (const location of [...config.sources, ...config.patchSets])
    copies.set(location, await predicted(workspace, location, lockedPin(lock, location)));
  return { ...liveFacts(project, evaluate), retrieved: (location) => copies.get(location) };
}
