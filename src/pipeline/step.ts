import type { Position } from '../events/error.js';
import type { StepName } from '../events/event.js';
import type { Job } from '../events/job.js';
import type { LockedProject } from '../workspace/project.js';

export type Pool = 'network' | 'disk' | 'scripts';

export interface Step extends StepName {
  /** Where a failure points that knows no place of its own. */
  readonly at?: Position;
  /** These must succeed first. */
  readonly needs: readonly Step[];
  /** These must only be over. */
  readonly after?: readonly Step[];
  readonly pool?: Pool;
  /** Bookkeeping, of which only a failure is shown. */
  readonly isQuiet?: boolean;
  /** The programs that it will certainly run. */
  readonly programs?: readonly string[];
  /** The file that its script's output goes to. */
  readonly log?: string;
  /** Says why there is nothing to do, if so: '' for a reason not worth a line. It changes nothing. */
  skip?(): Promise<string | undefined> | string | undefined;
  /** Returns a few words for the step's line. `afterIgnoredFailure`: a failure among its needs was ignored. */
  run(job: Job, project: LockedProject, afterIgnoredFailure: boolean): Promise<string | undefined>;
}
