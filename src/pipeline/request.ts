import type { Build } from '../config/model.js';
import type { Listener } from '../events/event.js';

export const TARGETS = [
  'retrieve',
  'update',
  'lock',
  'prepare',
  'patch',
  'build',
  'release',
  'test',
  'full',
  'clean',
  'distclean',
] as const;
export type Target = (typeof TARGETS)[number];

/** What to run. Each option is the command's flag of the same name. */
export interface RunOptions {
  /** `full` by default. */
  readonly target?: Target;
  readonly names?: readonly string[];
  readonly variants?: readonly string[];
  readonly keepGoing?: boolean;
  readonly ignoreErrors?: boolean;
  readonly jobs?: number;
  readonly incremental?: boolean;
  /** False is `--no-test`. */
  readonly test?: boolean;
  readonly cacheDir?: string;
  readonly offline?: boolean;
  /** The builds that go without the network that they ask for. By default, `offline` says that of all. */
  readonly isOffline?: (build: Build) => boolean;
  readonly locked?: boolean;
  /** In seconds. */
  readonly timeout?: number;
  readonly sign?: string;
  readonly dryRun?: boolean;
  readonly onEvent?: Listener;
  /** Ends every process of the run, which then rejects with the signal's reason. */
  readonly signal?: AbortSignal;
}
