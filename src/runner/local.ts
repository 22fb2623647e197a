import { openSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Build } from '../config/model.js';
import type { Job } from '../events/job.js';
import type { Log } from '../script/log.js';
import { readNotes } from '../script/notes.js';
import { watchedPaste } from '../script/paste.js';
import { substituteAgain, type Substituted } from '../script/substitute.js';
import { scriptFileText, scriptNameOf } from '../script/watch.js';
import { isFolder, lookAt } from '../system/files.js';
import { realPath } from '../system/paths.js';
import { markedEnvironment, outputOf, quote, startWith, type Environment, type Running } from '../system/process.js';
import { readIfThere } from '../system/stored.js';
import type { LockedProject, Project } from '../workspace/project.js';
import { logged, preludeOf } from './bash.js';
import type { ResolvedTask, Runner, ScriptExit } from './runner.js';

/** Node's pipes are sockets, on which `>/dev/stderr` fails. `cat` gives the script a real pipe. */
const THROUGH_PIPE = `exec "$BASH" -e "$0" > >(trap '' TERM; exec cat) 2>&1`;

/** How long output may go on after the script's end before it is taken for a daemon's. */
const DRAIN_MS = 1000;

/** Runs scripts on this machine, with the caller's environment and files. */
export const localRunner: Runner = {
  identity: `${process.platform} ${process.arch}`,

  async evaluate(job, project, build, input) {
    const env = markedEnvironment(job.runId, scriptEnvironment(project, build));
    const bash = await startWith(job, env, 'bash', ['--norc', '-s'], { cwd: project.config.cwd, input });
    return (await outputOf(job, bash)).stdout.toString();
  },

  async *run(job, project, { tasks }) {
    const failed = new Set<number>();
    for (const [index, task] of tasks.entries()) {
      const { scripts, scope } = task.build;
      const isBlocked = task.needs.some((need) => failed.has(need));
      const script =
        scripts[task.script] &&
        substituteAgain(scripts[task.script]!, scope, (variable, site) => watchedPaste(variable, scope, site));
      const exit = script && !isBlocked ? await runScript(job, project, task, script) : undefined;
      if (isBlocked || exit?.status) failed.add(index);
      if (!isBlocked) yield { task, ranOn: this.identity, exit };
    }
  },
};

/** What tells git where its repository is. A hook that runs buildcreator leaves them pointing at the user's. */
const GIT_PLACES =
  `GIT_DIR GIT_WORK_TREE GIT_INDEX_FILE GIT_COMMON_DIR GIT_OBJECT_DIRECTORY GIT_ALTERNATE_OBJECT_DIRECTORIES
  GIT_PREFIX GIT_NAMESPACE GIT_GRAFT_FILE GIT_SHALLOW_FILE GIT_IMPLICIT_WORK_TREE GIT_QUARANTINE_PATH GIT_REPLACE_REF_BASE`.split(
    /\s+/,
  );

/** The caller's environment, in which git sees a build tree alone and not the repository around the workspace. */
export function scriptEnvironment({ config, workspace }: Project, { scope, env }: Build): Environment {
  const inherited = Object.entries(scope.env).filter(([name]) => !GIT_PLACES.includes(name) || env.includes(name));
  const ceilings = ['build', 'isolated'].map((name) => withoutColon(realPath(join(workspace.root, name))));
  const GIT_CEILING_DIRECTORIES = [...ceilings, scope.env.GIT_CEILING_DIRECTORIES ?? []].flat().join(':');
  return { ...Object.fromEntries(inherited), PWD: config.cwd, GIT_CEILING_DIRECTORIES };
}

const opened = new Map<string, number>();

/** A colon cannot be escaped in git's list. git resolves links there, and Linux has one for each open folder. */
function withoutColon(folder: string): string {
  if (!folder.includes(':') || process.platform !== 'linux' || !isFolder(folder)) return folder;
  const key = `${folder} ${lookAt(folder)!.ino}`;
  if (!opened.has(key)) opened.set(key, openSync(folder, 'r'));
  return `/proc/${process.pid}/fd/${opened.get(key)}`;
}

function runScript(job: Job, project: LockedProject, task: ResolvedTask, script: Substituted): Promise<ScriptExit> {
  const { cwd } = project.config;
  const folder = project.scratch.folder();
  const [file, notes] = [join(folder, scriptNameOf(script)), join(folder, 'notes')];
  writeFileSync(file, scriptFileText(script), { mode: 0o600 });
  job.command(script.text.trim());
  const input = `__bc_notes=${quote(notes)}\n${preludeOf(project, task, script)}`;
  const env = markedEnvironment(job.runId, scriptEnvironment(project, task.build));
  return logged(job, project, task, notes, async (log) => {
    // With a socket for its input, bash takes itself for a remote shell and would read ~/.bashrc.
    const bash = await startWith(job, env, 'bash', ['--norc', '-c', THROUGH_PIPE, file], { cwd, input });
    return { script, status: await logUntilExit(job, bash, log), notes: readNotes(readIfThere(notes) ?? '') };
  });
}

async function logUntilExit(job: Job, bash: Running, log: Log): Promise<number> {
  let logFailure: { error: unknown } | undefined;
  bash.stdout.on('data', (chunk: Buffer) => {
    try {
      if (!logFailure) log.write(chunk);
    } catch (error) {
      logFailure = { error };
    }
  });
  bash.stdout.resume();
  const status = await bash.exited;
  await Promise.race([bash.done, sleep(DRAIN_MS, undefined, { ref: false })]);
  bash.kill();
  job.signal.throwIfAborted();
  if (logFailure) throw logFailure.error;
  return status;
}
