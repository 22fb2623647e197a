import type { Build } from '../config/model.js';
import type { Task } from '../config/tasks.js';
import type { Job } from '../events/job.js';
import type { ResolvedBuild } from '../inputs/resolve.js';
import { RunValues } from '../inputs/values.js';
import type { View } from '../isolation/view.js';
import type { Note } from '../script/notes.js';
import type { Substituted } from '../script/substitute.js';
import type { Evaluation } from '../script/variables.js';
import type { LockedProject, Project } from '../workspace/project.js';

export interface ResolvedTask extends ResolvedBuild, Task {
  /** The earlier tasks of the batch, by index, that must have succeeded. Otherwise it is left out, and has no result. */
  readonly needs: readonly number[];
  /** What `$writeLicenses` appends, if the script calls it. */
  readonly notices?: Buffer;
  /** Bash that runs just before the script of a test. */
  readonly guard?: string;
}

/** Tasks of one group, to run in this order. */
export interface Batch {
  readonly tasks: readonly ResolvedTask[];
  /** All the builds of the group. */
  readonly group: readonly Build[];
  /** No later batch needs the trees as this one leaves them. */
  readonly isLast: boolean;
}

/** The status of a script that ran out of time, as coreutils' `timeout` gives it. */
export const TIMED_OUT = 124;

export interface ScriptExit {
  /** The text that ran. */
  readonly script: Substituted;
  readonly status: number;
  /** It was ended for its task's `timeout`. Its status is then not 0. */
  readonly timedOut: boolean;
  readonly notes: readonly Note[];
  /** The end of the log. */
  readonly tail: string;
}

export interface ScriptResult {
  readonly task: ResolvedTask;
  /** The identity of the runner that did the work. */
  readonly ranOn: string;
  /** Absent if the build has no such script. */
  readonly exit?: ScriptExit;
  /** Present if a worker did the work, which leaves the trees here as they were. */
  readonly remote?: {
    readonly sent: number;
    readonly received: number;
    readonly wasCached: boolean;
    /** Where the content of an archive's `<from>` has arrived. */
    contentOf(from: string): string;
  };
}

/** A place where the user's shell runs. Opening, checking, packing and recording are the same for all, in stages/. */
export interface Runner {
  /** Part of the cache key. */
  readonly identity: string;
  /** It is given as many of a group's tasks at once as possible, and not one at a time. */
  readonly takesBatches?: boolean;
  /** Runs the bash that works out a build's variables, and returns what it prints. Only a command can read files. */
  evaluate(job: Job, project: Project, view: View, program: string, runsCommands: boolean): Promise<string>;
  /** Yields each task's result in order, with its log written and its release folder in place. */
  run(job: Job, project: LockedProject, batch: Batch): AsyncIterable<ScriptResult>;
}

export function valuesOn(runner: Runner, job: Job, project: Project, given?: Evaluation): RunValues {
  return new RunValues(
    job,
    project,
    (view, runsCommands) => (program) => runner.evaluate(job, project, view, program, runsCommands),
    given,
  );
}
