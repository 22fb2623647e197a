import type { Config } from '../config/model.js';
import type { Job } from '../events/job.js';
import type { Screen } from '../report/screen.js';
import type { Flags } from './flags.js';

/** One call of the command, as a target's handler gets it. */
export interface Invocation {
  readonly target: string;
  readonly names: readonly string[];
  readonly flags: Flags;
  readonly cwd: string;
  /** Hides the config's secrets, once `config` has been called. */
  readonly screen: Screen;
  readonly job: Job;
  config(): Promise<Config>;
}

/** Returns the exit status. */
export type Handler = (invocation: Invocation) => Promise<number>;
