import { join } from 'node:path';
import type { Build } from '../../config/model.js';
import { scriptsOf, tasksOfBuild, type Task } from '../../config/tasks.js';
import { BuildError, problemsOf, type Problem } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import type { RunFacts } from '../../inputs/facts.js';
import { inputsOf } from '../../inputs/kinds.js';
import { resolveBuild, type ResolvedBuild } from '../../inputs/resolve.js';
import { successOf, treeIds } from '../../inputs/succeeded.js';
import { isolationOf } from '../../isolation/choose.js';
import { refusePrefixFolder } from '../../isolation/prefix/capture.js';
import { PREFIX_FOLDER } from '../../isolation/prefix/layers.js';
import { rewindPrefix } from '../../isolation/prefix/saved.js';
import { publishableValues } from '../../records/publishable.js';
import type { ResolvedTask, Runner, ScriptResult } from '../../runner/runner.js';
import { UNKNOWN_VALUE } from '../../script/substitute.js';
import type { LockedProject, Project } from '../../workspace/project.js';
import type { StoredBuild, StoredFiles } from '../../workspace/state.js';
import { checkGround } from './built-on.js';
import { needsChangedRelease } from './changed-releases.js';
import { checkExit, checkUses } from './check-script.js';
import { takeFiles } from '../results/files.js';
import { afterScripts, beforeScript } from '../tree/hand-edits.js';
import { withNotices } from './notices.js';
import { openImage, openLibraries } from './open.js';
import { mayResume, noteStart } from './resume.js';
import { noteLeftTrees } from '../results/left-trees.js';
import { makeOutputs } from '../results/outputs.js';
import { withTodaysSources, writeRecords } from '../results/record.js';

/** After a failure: start nothing more, go on with what does not need it, or go on with everything. */
export type OnFailure = 'stop' | 'keep-going' | 'ignore';

/** The run that some tasks are a part of. */
export interface TaskRun {
  readonly group: { readonly builds: readonly Build[]; readonly tasks: readonly Task[] };
  readonly runner: Runner;
  readonly facts: RunFacts;
  /** `full` made the trees in this run. */
  readonly isFresh: boolean;
  /** The build script was asked for by name, so it may go on from its last try. */
  readonly resumes?: boolean;
  /** Then a success proves nothing, so it is not stored and gets no records. */
  readonly afterIgnoredFailure: boolean;
  /** Under `stop` a failure is thrown. Otherwise it is returned. */
  readonly onFailure: OnFailure;
}

export interface ScriptsRun {
  readonly results: readonly ScriptResult[];
  /** False if the results depend on more than the inputs say. */
  readonly mayCache: boolean;
  readonly failed: readonly Build[];
  readonly problems: readonly Problem[];
}

/** Open, run, check, pack, record: the one sequence, wherever the scripts run. */
export async function runScripts(
  job: Job,
  project: LockedProject,
  tasks: readonly Task[],
  taskRun: TaskRun,
): Promise<ScriptsRun> {
  const { group, runner, facts, isFresh, onFailure } = taskRun;
  const batch = {
    tasks: await withNotices(job, project, await open(job, project, tasks, taskRun), taskRun),
    group: group.builds,
    isLast: tasks.at(-1) === group.tasks.at(-1),
  };
  const onChangedRelease = new Set<Build>();
  for (const { build, endsBuild } of isFresh ? tasks : [])
    if (endsBuild && (await needsChangedRelease(job, project.workspace, build))) onChangedRelease.add(build);
  const run = {
    results: [] as ScriptResult[],
    mayCache: onChangedRelease.size === 0,
    failed: [] as Build[],
    problems: [] as Problem[],
  };
  for await (const result of runner.run(job, project, batch)) {
    const { task, exit } = result;
    const damage = isolationOf(task.build).close(project.workspace);
    try {
      if (exit) checkUses(job, project, task, exit, facts.values);
      if (exit) checkExit(project, task, exit);
      if (damage) throw damage;
      refusePrefixFolder(project.workspace, task.build);
      const isTrusted = !taskRun.afterIgnoredFailure && run.failed.length === 0 && !onChangedRelease.has(task.build);
      const success = describeSuccess(project, result, facts);
      if (task.endsBuild) await finish(job, project, result, isTrusted ? success : undefined, taskRun);
      else if (isTrusted && !runner.takesBatches) project.workspace.releases.built(task.build.name, success);
      run.results.push(result);
      run.mayCache &&= !isTrusted || success.isExplained;
    } catch (error) {
      if (onFailure === 'stop' || !(error instanceof BuildError)) throw error;
      run.failed.push(task.build);
      run.problems.push(...problemsOf(error, task.build.at));
    }
  }
  if (batch.isLast) afterScripts(project, group.builds);
  return run;
}

async function open(
  job: Job,
  project: LockedProject,
  tasks: readonly Task[],
  { facts, runner, onFailure, resumes }: TaskRun,
): Promise<ResolvedTask[]> {
  const { workspace, scratch } = project;
  for (const task of tasks) {
    const isolation = isolationOf(task.build);
    if (task.opensBuild) await checkGround(project, task.build, facts);
    await workspace.releases.open(task);
    await openImage(job, project, task.build, facts);
    const keepsStart = resumes && task.opensBuild && (await mayResume(job, project, task.build, facts));
    await isolation.open(job, project, task, keepsStart);
    await openLibraries(job, project, task.build, task.opensBuild);
    // In a batch, the earlier task has yet to run.
    if (isolation.prefix && task.endsBuild && !runner.takesBatches) await rewindPrefix(job, project, task);
    if (isolation.prefix) await scratch.discard(join(workspace.release(task.build.name), PREFIX_FOLDER));
  }
  const resolved = new Map<Build, ResolvedBuild>();
  for (const build of new Set(tasks.map((task) => task.build))) {
    if (scriptsOf(build).length > 0) beforeScript(project, build);
    const usesValues = tasks.some((task) => task.build === build && (task.endsBuild || task.script));
    resolved.set(build, await resolveBuild(project, build, facts, usesValues ? 'script' : 'check'));
    if (tasks.some((task) => task.build === build && task.opensBuild && task.script))
      noteStart(project, resolved.get(build)!);
  }
  return tasks.map((task, index) => {
    const isNeeded = (earlier: Task): boolean =>
      onFailure === 'stop' || (onFailure === 'keep-going' && earlier.build === task.build);
    const needs = tasks.slice(0, index).flatMap((earlier, at) => (isNeeded(earlier) ? at : []));
    return { ...resolved.get(task.build)!, ...task, needs };
  });
}

type Success = StoredBuild & Pick<StoredFiles, 'isExplained'>;

function describeSuccess(
  { config, workspace }: Project,
  { task, exit, remote }: ScriptResult,
  facts: RunFacts,
): Success {
  const { build } = task;
  // The build script may have run in an earlier run.
  const earlier = workspace.releases.successOf(tasksOfBuild(build)[0]!);
  for (const [name, values] of Object.entries(earlier?.otherValues ?? {}))
    for (const value of values) facts.values.noteUse(build, name, value);
  const others = Object.entries(facts.values.otherThan(build, task.values));
  const published = (name: string, value: string): string => publishableValues(config, build, [[name, value]])[name]!;
  return {
    ...successOf(task, inputsOf('files', task.inputs), remote ? undefined : treeIds(workspace, build)),
    otherValues: Object.fromEntries(
      others.map(([name, values]) => [name, values.map((value) => published(name, value))]),
    ),
    isExplained: others.length === 0 && !exit?.script.warnings.some(({ code }) => code === UNKNOWN_VALUE),
  };
}

/** Makes the three results in turn. Without a success to store, the archives are packed but nothing is recorded. */
async function finish(
  job: Job,
  project: LockedProject,
  { task, remote, ranOn }: ScriptResult,
  success: Success | undefined,
  { facts, isFresh }: TaskRun,
): Promise<void> {
  const { config, workspace } = project;
  const built = await takeFiles(job, project, task, { hasFreshTrees: isFresh, executor: remote && ranOn });
  const madeIn = built.workspacePathIn.length > 0 ? config.root : undefined;
  const files =
    success &&
    (await withTodaysSources(job, project, task.build, { ...built, ...success, madeIn, isFresh: false }, facts));
  workspace.releases.hasBuilt(task.build.name, files);
  const noteTrees = (): Promise<void> => (remote ? Promise.resolve() : noteLeftTrees(workspace, task));
  await makeOutputs(job, project, task, built, { trees: { arrivalOf: remote?.contentOf } }).catch(
    async (error: unknown) => {
      if (!job.signal.aborted) await noteTrees();
      throw error;
    },
  );
  if (task.build.tests.length > 0 && facts.tests === 'run') await noteTrees();
  if (files) await writeRecords(job, project, task, facts);
}
