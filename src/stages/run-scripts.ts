import type { Build } from '../config/model.js';
import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import type { RunFacts } from '../inputs/facts.js';
import { resolveBuild, type ResolvedBuild } from '../inputs/resolve.js';
import { inputsOf, treeIds } from '../inputs/succeeded.js';
import { storedInputs } from '../inputs/v1.js';
import { scriptNameOf } from '../runner/bash.js';
import type { ResolvedTask, Runner, ScriptExit, ScriptResult, ScriptTask } from '../runner/runner.js';
import { failurePosition, warningsFrom } from '../script/watch.js';
import { shownPath } from '../system/paths.js';
import type { LockedProject, Project } from '../workspace/project.js';
import { packArchives } from './archives.js';
import { afterScripts, beforeScript } from './hand-edits.js';
import { writeRecords } from './record.js';

export interface Circumstances {
  readonly group: { readonly builds: readonly Build[]; readonly tasks: readonly ScriptTask[] };
  readonly runner: Runner;
  readonly facts: RunFacts;
  /** `full` made the trees in this run. */
  readonly isFresh: boolean;
  /** Then a success proves nothing, so it is not stored and gets no records. */
  readonly afterIgnoredFailure: boolean;
}

/** Open, run, check, pack, record: the one sequence, wherever the scripts run. */
export async function runScripts(
  job: Job,
  project: LockedProject,
  tasks: readonly ScriptTask[],
  { group, runner, facts, isFresh, afterIgnoredFailure }: Circumstances,
): Promise<ScriptResult[]> {
  const { workspace } = project;
  const resolved = new Map<Build, ResolvedBuild>();
  for (const { build, script } of tasks) {
    if (!resolved.has(build)) resolved.set(build, await resolveBuild(project, build, facts));
    await workspace.releases.open(build.name, script);
    beforeScript(project, build);
  }
  const results: ScriptResult[] = [];
  const batch = {
    tasks: tasks.map(({ build, script }) => ({ ...resolved.get(build)!, script })),
    group: group.builds,
    isLast: tasks.at(-1) === group.tasks.at(-1),
  };
  for await (const result of runner.run(job, project, batch)) {
    const { task, exit, remote, ranOn } = result;
    const { build, script } = task;
    if (exit) checkExit(job, project, task, exit);
    if (script === 'release') await packArchives(job, project, task, remote?.contentOf);
    results.push(result);
    if (afterIgnoredFailure) continue;
    const success = {
      inputs: storedInputs(inputsOf(task, script)),
      trees: remote ? undefined : treeIds(workspace, build),
    };
    if (script === 'release') {
      await writeRecords(job, project, task, isFresh, remote && ranOn);
      await workspace.releases.finish(build.name, success);
    } else if (!remote) workspace.releases.built(build.name, success);
  }
  if (batch.isLast) afterScripts(project, group.builds);
  return results;
}

/** Passes on a finished script's warnings, and throws if it failed. */
function checkExit(job: Job, { config, workspace }: Project, task: ResolvedTask, exit: ScriptExit): void {
  const { build } = task;
  const { script, status, notes, tail } = exit;
  for (const warning of warningsFrom(script, notes, build.scope.variables)) job.warn(warning);
  if (status === 0) return;
  const scriptName = scriptNameOf(script);
  throw new BuildError(
    'script-failed',
    `the ${task.script} script of ${build.name} failed with exit status ${status}`,
    {
      at: failurePosition(script, notes, tail, scriptName) ?? script.positions[0],
      detail: tail.replace(/^\/.*?\/([^/\n]+)(?=: (?:line \d+|command substitution|eval):)/gm, (whole, file: string) =>
        file === scriptName ? script.positions[0]!.file : whole,
      ),
      hint: `the whole log is ${shownPath(config.cwd, workspace.log(build.name, task.script))}; \`buildcreator shell ${build.name}\` opens a shell with the script's variables`,
    },
  );
}
