import type { Build, Location } from '../config/model.js';
import { hostTools, type HostTools } from '../isolation/bubblewrap/host-tools.js';
import type { Host } from '../isolation/isolation.js';
import { lockedPin, readLock } from '../records/lock-file.js';
import type { Project } from '../workspace/project.js';
import type { Retrieved } from '../workspace/state.js';
import { releaseFactsOf, wantsVisibleDigests, type ReleaseFacts } from './needed-release.js';
import { predicted, retrievedAs } from './pristine.js';
import { saltOf } from './salt.js';
import type { RunValues } from './values.js';

/** What a run knows that the config does not. */
export interface RunFacts extends Host {
  retrieved(location: Location): Retrieved | undefined;
  readonly values: RunValues;
  /** For the digest of a secret. */
  readonly salt: () => string;
  /** Whether tests are run, or recorded as skipped. `keep` runs none either, but lets an earlier pass stand. */
  readonly tests: 'run' | 'skip' | 'keep';
  readonly released: (build: Build) => Promise<ReleaseFacts>;
  /** The builds whose scripts had the network before `--offline` closed it, and whose results this run takes over. */
  readonly madeOnline: Set<Build>;
  /** In a prediction, whether a build's prefix would come from releases that are not in the workspace yet. */
  awaitsPrefix?(build: Build): boolean;
  /** In the run that `lock` makes, the repository through which a build's Maven is to download. */
  readonly mavenMirrorOf?: (build: Build) => string | undefined;
}

/** What the flags of a run say. */
export type RunMode = Partial<Pick<RunFacts, 'isOffline' | 'tests'>>;

/** For a run, which asks about a source after its retrieve step. */
export function liveFacts(
  { config, workspace }: Project,
  values: RunValues,
  { isOffline = () => false, tests = 'run' }: RunMode = {},
): RunFacts {
  const hasSandbox = wantsVisibleDigests(config);
  let tools: HostTools | undefined;
  let salt: string | undefined;
  return {
    salt: () => (salt ??= saltOf(workspace, true)),
    values,
    tests,
    retrieved: (location) => retrievedAs(workspace, location),
    released: (build) => releaseFactsOf(workspace, build, hasSandbox),
    hostTools: () => (tools ??= hostTools()),
    isOffline,
    madeOnline: new Set(),
    mayStore: true,
  };
}

/** For a command that changes nothing: what a run would know once it had retrieved everything. */
export async function predictedFacts(
  { config, workspace }: Project,
  values: RunValues,
  mode?: RunMode,
): Promise<RunFacts> {
  const lock = readLock(config);
  const copies = new Map<Location, Retrieved | undefined>();
  for (const location of [...config.sources, ...config.patchSets])
    copies.set(location, await predicted(workspace, location, lockedPin(lock, location)));
  return {
    ...liveFacts({ config, workspace }, values, mode),
    retrieved: (location) => copies.get(location),
    salt: () => saltOf(workspace, false),
    mayStore: false,
  };
}
