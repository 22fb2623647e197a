import type { Build } from '../config/model.js';
import { usesPlainObjcopy } from '../config/passes.js';
import { lastTaskOf, type Task } from '../config/tasks.js';
import { BuildError } from '../events/error.js';
import { stepName } from '../events/job.js';
import { sizeText } from '../events/wording.js';
import type { RunFacts } from '../inputs/facts.js';
import { orAsMadeOnline } from '../inputs/offline.js';
import { resolveBuild, type ResolvedBuild } from '../inputs/resolve.js';
import { leftOf } from '../inputs/succeeded.js';
import { imageOf } from '../isolation/choose.js';
import type { Runner, ScriptResult } from '../runner/runner.js';
import { finishAgain } from '../stages/results/finish.js';
import { programsToUnpack } from '../stages/tree/packed-files.js';
import { runScripts, type OnFailure, type ScriptsRun } from '../stages/scripts/run-scripts.js';
import type { Project } from '../workspace/project.js';
import { batchesOf, tasksBefore, type Group } from './groups.js';
import type { AddStep, Earlier, Gate, Step } from './step.js';
import { testSteps, type TestPlanner } from './test-steps.js';

export type ScriptStep = Step<Omit<ScriptsRun, 'failed' | 'problems'> & { readonly note?: string }>;

/** What `--incremental` has found of a group whose scripts need not run. */
export interface Kept {
  resolvedOf(earlier: Earlier, build: Build): ResolvedBuild | undefined;
  isSettled(earlier: Earlier): boolean;
}

export interface TaskOptions extends Gate {
  readonly kept?: Kept;
  readonly isFresh: boolean;
  /** It was not asked for, so it runs only if it has not yet succeeded. */
  readonly isImplied?: boolean;
}

/** Makes the steps that run scripts, in the order that they are to run. */
export class ScriptSteps {
  readonly steps: ScriptStep[] = [];
  private readonly ofGroup = new Map<Group, ScriptStep[]>();
  private readonly made = new Map<Task, Step>();
  private readonly lastOf = new Map<Group | undefined, Step>();

  constructor(
    private readonly project: Project,
    private readonly facts: RunFacts,
    private readonly runner: Runner,
    private readonly options: { readonly isSerial: (build: Build) => boolean; readonly onFailure: OnFailure },
    private readonly add: AddStep,
    private readonly testPlanner: TestPlanner,
  ) {}

  /** The step after which a build's release is there. */
  releaseOf(build: Build): Step | undefined {
    return this.made.get(lastTaskOf(build));
  }

  /** Where scripts run one at a time, they start when every source is ready, as in the original. */
  startAfter(steps: readonly Step[]): void {
    if (!this.project.config.builds.some(this.options.isSerial)) return;
    const start = {
      ...stepName('start', ''),
      needs: [],
      after: [...steps],
      isQuiet: true,
      run: () => Promise.resolve(),
    };
    this.lastOf.set(undefined, this.add(start));
  }

  task(task: Task, group: Group, { needs, isFresh, isImplied, isClosed, kept }: TaskOptions): ScriptStep {
    const { project, facts, runner } = this;
    const { build, name, script, endsBuild } = task;
    const before = tasksBefore(task).map((each) => this.made.get(each));
    const lines = this.options.isSerial(build) ? [undefined, group] : [group];
    const leftWith = async (taken: RunFacts): ReturnType<typeof leftOf> =>
      leftOf(project.workspace, task, await resolveBuild(project, build, taken), taken);
    const leftToDo = async (): ReturnType<typeof leftOf> =>
      isImplied ? orAsMadeOnline([build], facts, leftWith, (left) => left !== 'all') : 'all';
    const step: ScriptStep = this.add({
      ...stepName(name, build.name),
      at: build.at,
      needs: [...needs, ...before.filter((each) => each !== undefined)],
      after: [...new Set(lines.flatMap((line) => this.lastOf.get(line) ?? []))],
      sharesTreesWith: this.ofGroup.get(group),
      pool: 'scripts',
      isQuiet: !endsBuild && !script,
      // With nothing left but to record it, a build that has succeeded is finished even after another has failed.
      isFinal: endsBuild && !script && build.archives.length === 0 && !this.options.isSerial(build),
      programs: [
        ...(script ? ['bash', ...[imageOf(build) ?? []].flat().flatMap(programsToUnpack)] : []),
        ...(endsBuild ? packersOf(build) : []),
      ],
      log: script && project.workspace.log(build.name, name),
      skip: async (earlier) => {
        if (isClosed?.(earlier)) return '';
        if ((await leftToDo()) !== 'nothing') return undefined;
        return script ? 'has succeeded already' : '';
      },
      run: async (job, locked, { afterIgnoredFailure }) => {
        if (endsBuild && !afterIgnoredFailure && (await leftToDo()) === 'finish') {
          if (await finishAgain(job, locked, await resolveBuild(project, build, facts), facts))
            return { results: [], mayCache: false, note: 'has succeeded already, and gets new records' };
        }
        const run = await runScripts(job, locked, [task], {
          group,
          runner,
          facts,
          isFresh,
          resumes: !isFresh && !isImplied,
          afterIgnoredFailure,
          onFailure: 'stop',
        });
        const isUnrecorded = afterIgnoredFailure && endsBuild;
        return { ...run, note: isUnrecorded ? 'no records, since a failure before it was ignored' : undefined };
      },
    });
    this.steps.push(step);
    this.ofGroup.set(group, [...(this.ofGroup.get(group) ?? []), step]);
    this.made.set(task, step);
    if (endsBuild) this.addTests(build, step, kept);
    for (const line of lines) this.lastOf.set(line, this.made.get(task)!);
    return step;
  }

  /** A release with tests is there once they have passed. */
  private addTests(build: Build, step: ScriptStep, kept: Kept | undefined): void {
    if (build.tests.length === 0 || this.facts.tests !== 'run') return;
    const steps = testSteps(this.testPlanner, build, {
      needs: [step],
      resolvedOf: (earlier) =>
        earlier.resultOf(step)?.results.findLast(({ task }) => task.build === build)?.task ??
        kept?.resolvedOf(earlier, build),
      isSettled: kept?.isSettled,
    });
    this.made.set(lastTaskOf(build), steps.at(-1)!);
  }

  /** One step for all of a group's scripts, for a runner that takes batches. */
  wholeGroup(group: Group, { needs, isClosed, kept }: Omit<TaskOptions, 'isFresh'>): ScriptStep {
    const { facts, runner } = this;
    const step: ScriptStep = this.add({
      ...stepName('remote', group.name),
      at: group.builds[0]!.at,
      needs,
      pool: 'scripts',
      programs: ['tar', ...group.builds.flatMap(packersOf)],
      skip: (earlier) => (isClosed?.(earlier) ? '' : undefined),
      run: async (job, project, { afterIgnoredFailure }) => {
        const { onFailure } = this.options;
        const runs: ScriptsRun[] = [];
        const failed = new Set<Build>();
        for (const batch of batchesOf(group)) {
          const taskRun = {
            group,
            runner,
            facts,
            onFailure,
            isFresh: true,
            afterIgnoredFailure: afterIgnoredFailure || failed.size > 0,
          };
          for (const { build } of batch) if (build.needs.some((need) => failed.has(need))) failed.add(build);
          const tasks = batch.filter(({ build }) => onFailure === 'ignore' || !failed.has(build));
          if (tasks.length > 0) runs.push(await runScripts(job, project, tasks, taskRun));
          for (const build of runs.at(-1)?.failed ?? []) failed.add(build);
        }
        const problems = runs.flatMap((run) => run.problems);
        if (problems.length > 0) throw new BuildError(problems[0]!.code, problems[0]!.message, problems);
        return {
          results: runs.flatMap(({ results }) => results),
          mayCache: runs.every(({ mayCache }) => mayCache),
          note: transferText(runs.map(({ results }) => results[0]!.remote)),
        };
      },
    });
    this.steps.push(step);
    for (const build of group.builds) this.made.set(lastTaskOf(build), step);
    for (const build of group.builds) this.addTests(build, step, kept);
    return step;
  }
}

function transferText(batches: readonly ScriptResult['remote'][]): string {
  if (!batches.every((batch) => batch !== undefined)) return 'built here';
  const total = (way: 'sent' | 'received'): string => sizeText(batches.reduce((sum, batch) => sum + batch[way], 0));
  const cached = batches.every(({ wasCached }) => wasCached) ? "from the server's cache; " : '';
  return `${cached}sent ${total('sent')}, received ${total('received')}`;
}

function packersOf(build: Build): string[] {
  const packers = build.archives.flatMap(({ to }) =>
    to.text.endsWith('.xz') ? 'xz' : to.text.endsWith('.zst') ? 'zstd' : [],
  );
  return usesPlainObjcopy(build) && !imageOf(build) ? [...packers, 'objcopy'] : packers;
}
