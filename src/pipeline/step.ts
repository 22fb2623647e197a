import type { Position } from '../events/error.js';
import type { StepName } from '../events/event.js';
import type { Job } from '../events/job.js';
import type { LockedProject } from '../workspace/project.js';

export type Pool = 'network' | 'disk' | 'scripts';

/** What a step is told of the steps before it. */
export interface Earlier {
  /** `-i` or `-k` went on after a failure that could reach this step. */
  readonly afterIgnoredFailure: boolean;
  /** Nothing for a step that failed or was skipped. */
  resultOf<Result>(step: Step<Result>): Result | undefined;
}

export interface Step<Result = unknown> extends StepName {
  /** Where a failure points if it has no position of its own. */
  readonly at?: Position;
  /** These must succeed first. */
  readonly needs: readonly Step[];
  /** These must only be over. */
  readonly after?: readonly Step[];
  /** Earlier steps that may have changed its trees. If one of them has failed, this one runs as after an ignored failure. */
  readonly sharesTreesWith?: readonly Step[];
  readonly pool?: Pool;
  /** Bookkeeping, of which only a failure is shown. */
  readonly isQuiet?: boolean;
  /** It runs even once a failure has stopped the run. */
  readonly isFinal?: boolean;
  /** The programs that it will certainly run. */
  readonly programs?: readonly string[];
  /** The file that its script's output goes to. */
  readonly log?: string;
  /** Says why there is nothing to do, if so: '' for a reason not worth a line. It changes nothing. */
  skip?(earlier: Earlier): Promise<string | undefined> | string | undefined;
  /** A result that is a string, or has a `note`, is shown on the step's line. */
  run(job: Job, project: LockedProject, earlier: Earlier): Promise<Result>;
}

/** Steps that must come first, and whether their results make the work unnecessary. */
export interface Gate {
  readonly needs: readonly Step[];
  isClosed?(earlier: Earlier): boolean;
}

/** Appends a step to the plan, and returns it. */
export type AddStep = <Result>(step: Step<Result>) => Step<Result>;
