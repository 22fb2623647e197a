import { join } from 'node:path';
import type { Build } from '../config/model.js';
import { IN_BOX } from '../config/sandbox.js';
import { BuildError, problemsOf, type Problem } from '../events/error.js';
import type { Job } from '../events/job.js';
import type { RunFacts } from '../inputs/facts.js';
import { resolveBuild, type ResolvedBuild } from '../inputs/resolve.js';
import { inputsOf, treeIds } from '../inputs/succeeded.js';
import { storedInputs } from '../inputs/v1.js';
import { capturePrefix, refusePrefixFolder } from '../prefix/capture.js';
import { PREFIX_FOLDER } from '../prefix/layers.js';
import { publishableValues, type RunDetails } from '../records/manifest.js';
import type { ResolvedTask, Runner, ScriptResult, ScriptTask } from '../runner/runner.js';
import { damaged, folderInBox, removeLinksInBox } from '../sandbox/box.js';
import { UNKNOWN_VALUE } from '../script/substitute.js';
import type { LockedProject } from '../workspace/project.js';
import { packArchives, packedBesidePrefix } from './archives.js';
import { needsChangedRelease } from './changed-releases.js';
import { checkExit, checkUses } from './check-script.js';
import { afterScripts, beforeScript } from './hand-edits.js';
import { withNotices } from './notices.js';
import { fillBox, openImage } from './open-box.js';
import { describeRelease, publishRecords, removeCopiedRecords } from './record.js';

/** After a failure: start nothing more, go on with what does not need it, or go on with everything. */
export type OnFailure = 'stop' | 'keep-going' | 'ignore';

export interface Circumstances {
  readonly group: { readonly builds: readonly Build[]; readonly tasks: readonly ScriptTask[] };
  readonly runner: Runner;
  readonly facts: RunFacts;
  /** `full` made the trees in this run. */
  readonly isFresh: boolean;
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
  tasks: readonly ScriptTask[],
  circumstances: Circumstances,
): Promise<ScriptsRun> {
  const { group, runner, facts, isFresh, onFailure } = circumstances;
  const batch = {
    tasks: await withNotices(job, project, await open(job, project, tasks, circumstances), circumstances),
    group: group.builds,
    isLast: tasks.at(-1) === group.tasks.at(-1),
  };
  const spoilt = new Set<Build>();
  for (const { build, script } of isFresh ? tasks : [])
    if (script === 'release' && (await needsChangedRelease(job, project.workspace, build))) spoilt.add(build);
  const run = {
    results: [] as ScriptResult[],
    mayCache: spoilt.size === 0,
    failed: [] as Build[],
    problems: [] as Problem[],
  };
  for await (const result of runner.run(job, project, batch)) {
    const { task, exit } = result;
    const [link] = task.build.sandbox ? removeLinksInBox(project.workspace.isolated(task.build.name), task.build) : [];
    try {
      if (exit) checkUses(job, project, task, exit, facts.values);
      if (exit) checkExit(project, task, exit);
      if (link) throw damaged(task.build, link);
      refusePrefixFolder(project.workspace, task.build);
      const details = task.script === 'release' ? await finishRelease(job, project, result) : {};
      run.results.push(result);
      if (circumstances.afterIgnoredFailure || run.failed.length > 0 || spoilt.has(task.build)) continue;
      run.mayCache = (await record(job, project, result, details, circumstances)) && run.mayCache;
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
  tasks: readonly ScriptTask[],
  { facts, onFailure }: Circumstances,
): Promise<ResolvedTask[]> {
  const { workspace, scratch } = project;
  for (const { build, script } of tasks) {
    await workspace.releases.open(build.name, script);
    await openImage(job, project, build, facts);
    if (build.sandbox && script === 'build') await fillBox(job, project, build);
    if (build.sandbox?.prefix) await scratch.discard(join(workspace.release(build.name), PREFIX_FOLDER));
  }
  const resolved = new Map<Build, ResolvedBuild>();
  for (const build of new Set(tasks.map((task) => task.build))) {
    if (build.scripts.build || build.scripts.release) beforeScript(project, build);
    const usesValues = tasks.some((task) => task.build === build && (task.script === 'release' || build.scripts.build));
    resolved.set(build, await resolveBuild(project, build, facts, usesValues ? 'script' : 'check'));
  }
  return tasks.map(({ build, script }, index) => {
    const isNeeded = (earlier: ScriptTask): boolean =>
      onFailure === 'stop' || (onFailure === 'keep-going' && earlier.build === build);
    const needs = tasks.slice(0, index).flatMap((earlier, at) => (isNeeded(earlier) ? at : []));
    return { ...resolved.get(build)!, script, needs };
  });
}

/** Adds to the release folder what no script writes: its part of the prefix, and its archives. */
async function finishRelease(job: Job, project: LockedProject, { task, remote }: ScriptResult): Promise<RunDetails> {
  const { workspace } = project;
  const { build } = task;
  await removeCopiedRecords(project, build);
  const captured =
    build.sandbox?.prefix &&
    (await capturePrefix(
      job,
      workspace,
      build,
      folderInBox(workspace.isolated(build.name), IN_BOX.prefix, build),
      packedBesidePrefix(workspace, task),
    ));
  return { ...captured, workspacePathIn: await packArchives(job, project, task, remote?.contentOf) };
}

/** Stores a success. Returns whether its inputs say all that went into it. */
async function record(
  job: Job,
  project: LockedProject,
  { task, exit, remote, ranOn }: ScriptResult,
  details: RunDetails,
  { facts, isFresh }: Circumstances,
): Promise<boolean> {
  const { config, workspace } = project;
  const { build, script } = task;
  // The build script may have run in an earlier run.
  for (const [name, values] of Object.entries(workspace.releases.successOf(build.name, 'build')?.otherValues ?? {}))
    for (const value of values) facts.values.noteUse(build, name, value);
  const others = Object.entries(facts.values.otherThan(build, task.values));
  const otherValues = Object.fromEntries(
    others.map(([name, values]) => [
      name,
      values.map((value) => publishableValues(config, build, [[name, value]])[name]!),
    ]),
  );
  const success = {
    inputs: storedInputs(inputsOf(task, script)),
    trees: remote ? undefined : treeIds(workspace, build),
  };
  if (script === 'release') {
    const manifest = await describeRelease(project, task, facts, isFresh, { ...details, otherValues });
    await publishRecords(job, project, build, facts, manifest, success, remote && ranOn);
  } else if (!remote) workspace.releases.built(build.name, { ...success, otherValues });
  return others.length === 0 && !exit?.script.warnings.some(({ code }) => code === UNKNOWN_VALUE);
}
