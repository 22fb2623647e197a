import type { Build, ScriptName } from '../config/model.js';
import type { Job } from '../events/job.js';
import type { ResolvedBuild } from '../inputs/resolve.js';
import type { Sight } from '../inputs/sight.js';
import { RunValues } from '../inputs/values.js';
import type { Note } from '../script/notes.js';
import type { Substituted } from '../script/substitute.js';
import type { LockedProject, Project } from '../workspace/project.js';

/** One of a build's two scripts. A build that lacks the script still has the task, which then only packs and records. */
export interface ScriptTask {
  readonly build: Build;
  readonly script: ScriptName;
}

export interface ResolvedTask extends ResolvedBuild {
  readonly script: ScriptName;
  /** The earlier tasks of the batch, by index, that must have succeeded. Otherwise it is left out, and has no result. */
  readonly needs: readonly number[];
  /** What `$writeLicenses` appends, if the script calls it. */
  readonly notices?: Buffer;
}

/** Tasks of one group, to run in this order. */
export interface Batch {
  readonly tasks: readonly ResolvedTask[];
  /** All the builds of the group. */
  readonly group: readonly Build[];
  /** No later batch needs the trees as this one leaves them. */
  readonly isLast: boolean;
}

export interface ScriptExit {
  /** The text that ran. */
  readonly script: Substituted;
  readonly status: number;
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
  evaluate(job: Job, project: Project, sight: Sight, program: string, runsCommands: boolean): Promise<string>;
  /** Yields each task's result in order, with its log written and its release folder in place. */
  run(job: Job, project: LockedProject, batch: Batch): AsyncIterable<ScriptResult>;
}

/** One way to run the user's shell on this machine: as it is, or in a sandbox. */
export interface Shell extends Pick<Runner, 'evaluate'> {
  script(job: Job, project: LockedProject, task: ResolvedTask, script: Substituted): Promise<ScriptExit>;
  /** Hands the terminal to a shell, after running `prelude`, and returns its exit status. `redirection` applies to it. */
  interactive(job: Job, project: Project, sight: Sight, prelude: string, redirection: string): Promise<number>;
}

export function valuesOn(runner: Runner, job: Job, project: Project): RunValues {
  return new RunValues(
    job,
    project,
    (sight, runsCommands) => (program) => runner.evaluate(job, project, sight, program, runsCommands),
  );
}
