import { imageOf, type Build } from '../config/model.js';
import { BuildError } from '../events/error.js';
import { stepName } from '../events/job.js';
import { sizeText } from '../events/wording.js';
import type { RunFacts } from '../inputs/facts.js';
import { hasOldRecords } from '../inputs/handover.js';
import { resolveBuild } from '../inputs/resolve.js';
import { hasSucceeded } from '../inputs/succeeded.js';
import type { Runner, ScriptResult, ScriptTask } from '../runner/runner.js';
import { programsToUnpack } from '../stages/packed-files.js';
import { refreshRecords } from '../stages/record.js';
import { runScripts, type OnFailure, type ScriptsRun } from '../stages/run-scripts.js';
import type { Project } from '../workspace/project.js';
import { batchesOf, type Group } from './groups.js';
import type { AddStep, Gate, Step } from './step.js';

export type ScriptStep = Step<Omit<ScriptsRun, 'failed' | 'problems'> & { readonly note?: string }>;

export interface TaskOptions extends Gate {
  readonly isFresh: boolean;
  /** It was not asked for, so it runs only if it has not yet succeeded. */
  readonly isImplied?: boolean;
}

/** Makes the steps that run scripts, in the order that they are to run. */
export class ScriptSteps {
  readonly steps: ScriptStep[] = [];
  private readonly ofGroup = new Map<Group, ScriptStep[]>();
  private readonly made = new Map<string, Step>();
  private readonly lastOf = new Map<Group | undefined, Step>();

  constructor(
    private readonly project: Project,
    private readonly facts: RunFacts,
    private readonly runner: Runner,
    private readonly options: { readonly isSerial: (build: Build) => boolean; readonly onFailure: OnFailure },
    private readonly add: AddStep,
  ) {}

  /** The step after which a build's release is there. */
  releaseOf(build: Build): Step | undefined {
    return this.made.get(`release ${build.name}`);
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

  task(task: ScriptTask, group: Group, { needs, isFresh, isImplied, isClosed }: TaskOptions): ScriptStep {
    const { project, facts, runner } = this;
    const { build, script } = task;
    const before =
      script === 'release' ? [this.made.get(`build ${build.name}`)] : build.needs.map(this.releaseOf, this);
    const lines = this.options.isSerial(build) ? [undefined, group] : [group];
    let lacksOnlyRecords = false;
    const step: ScriptStep = this.add({
      ...stepName(script, build.name),
      at: build.at,
      needs: [...needs, ...before.filter((each) => each !== undefined)],
      after: [...new Set(lines.flatMap((line) => this.lastOf.get(line) ?? []))],
      sharesTreesWith: this.ofGroup.get(group),
      pool: 'scripts',
      isQuiet: script === 'build' && !build.scripts.build,
      // With nothing left but to record it, a build that has succeeded is finished even after another has failed.
      isFinal:
        script === 'release' && !build.scripts.release && build.archives.length === 0 && !this.options.isSerial(build),
      programs: [
        ...(build.scripts[script] ? ['bash', ...[imageOf(build) ?? []].flat().flatMap(programsToUnpack)] : []),
        ...(script === 'release' ? packersOf(build) : []),
      ],
      log: build.scripts[script] && project.workspace.log(build.name, script),
      skip: async (earlier) => {
        if (isClosed?.(earlier)) return '';
        const isDone = isImplied && hasSucceeded(project.workspace, await resolveBuild(project, build, facts), script);
        if (!isDone) return undefined;
        if (script === 'build' || !(await hasOldRecords(build, facts.released)))
          return build.scripts[script] ? 'has succeeded already' : '';
        lacksOnlyRecords = await project.workspace.releases.isIntact(build.name);
        return undefined;
      },
      run: async (job, locked, { afterIgnoredFailure }) => {
        if (lacksOnlyRecords && !afterIgnoredFailure) {
          await refreshRecords(job, locked, build, facts, undefined);
          return { results: [], mayCache: false, note: 'has succeeded already, and gets new records' };
        }
        const run = await runScripts(job, locked, [task], {
          group,
          runner,
          facts,
          isFresh,
          afterIgnoredFailure,
          onFailure: 'stop',
        });
        const isUnrecorded = afterIgnoredFailure && script === 'release';
        return { ...run, note: isUnrecorded ? 'no records, since a failure before it was ignored' : undefined };
      },
    });
    this.steps.push(step);
    this.ofGroup.set(group, [...(this.ofGroup.get(group) ?? []), step]);
    this.made.set(step.id, step);
    for (const line of lines) this.lastOf.set(line, step);
    return step;
  }

  /** One step for all of a group's scripts, for a runner that takes batches. */
  wholeGroup(group: Group, { needs, isClosed }: Gate): ScriptStep {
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
          const circumstances = {
            group,
            runner,
            facts,
            onFailure,
            isFresh: true,
            afterIgnoredFailure: afterIgnoredFailure || failed.size > 0,
          };
          for (const { build } of batch) if (build.needs.some((need) => failed.has(need))) failed.add(build);
          const tasks = batch.filter(({ build }) => onFailure === 'ignore' || !failed.has(build));
          if (tasks.length > 0) runs.push(await runScripts(job, project, tasks, circumstances));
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
    for (const { name } of group.builds) this.made.set(`release ${name}`, step);
    return step;
  }
}

function transferText(batches: readonly ScriptResult['remote'][]): string {
  if (!batches.every((batch) => batch !== undefined)) return 'built here';
  const total = (way: 'sent' | 'received'): string => sizeText(batches.reduce((sum, batch) => sum + batch[way], 0));
  const cached = batches.every(({ wasCached }) => wasCached) ? "from the server's cache; " : '';
  return `${cached}sent ${total('sent')}, received ${total('received')}`;
}

function packersOf({ archives }: Build): string[] {
  return archives.flatMap(({ to }) => (to.text.endsWith('.xz') ? 'xz' : to.text.endsWith('.zst') ? 'zstd' : []));
}
