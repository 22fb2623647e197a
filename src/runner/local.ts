import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Job } from '../events/job.js';
import { placesOf } from '../inputs/resolve.js';
import type { Log } from '../script/log.js';
import { variablesPrelude } from '../script/prelude.js';
import { substituteValue, type Substituted } from '../script/substitute.js';
import { hiddenText } from '../script/template.js';
import { shellNameOf } from '../script/variables.js';
import { scriptFileText, WATCH_PRELUDE } from '../script/watch.js';
import { markedEnvironment, outputOf, quote, startWith, type Running } from '../system/process.js';
import { readIfThere } from '../system/stored.js';
import type { LockedProject } from '../workspace/project.js';
import { logged, preludeOf, scriptNameOf } from './bash.js';
import type { ResolvedTask, Runner, ScriptExit } from './runner.js';

/** Node's pipes are sockets, on which `>/dev/stderr` fails. `cat` gives the script a real pipe. */
const THROUGH_PIPE = `exec "$BASH" -e "$0" > >(trap '' TERM; exec cat) 2>&1`;

/** How long output may go on after the script's end before it is taken for a daemon's. */
const DRAIN_MS = 1000;

/** Runs scripts on this machine, with the caller's environment and files. */
export const localRunner: Runner = {
  identity: `${process.platform} ${process.arch}`,

  async evaluate(job, project, build) {
    const { cwd } = project.config;
    const { scope } = build;
    const all = [...scope.variables.values()];
    const values = new Map(all.map(({ name, text }) => [name, text]));
    const isPlain = (name: string): boolean => scope.variables.has(name) || hiddenText(name) !== undefined;
    // A value that names a tree depends on that tree, which is an input already.
    const open = all.filter(
      ({ name, text, isCode }) =>
        isCode && /[$`]|^~/.test(text) && [...substituteValue(name, scope).uses.keys()].every(isPlain),
    );
    if (open.length === 0) return values;
    const variables = new Map([...scope.variables].filter(([, each]) => !each.isCode || open.includes(each)));
    const prelude = variablesPrelude({ ...scope, variables }, [], placesOf(project, build));
    const input = `{\n${prelude}} >&2 </dev/null\nprintf '%s\\0' ${open.map(({ name }) => `"$${shellNameOf(name)}"`).join(' ')}\n`;
    const env = markedEnvironment(job.runId, { ...scope.env, PWD: cwd });
    const { stdout } = await outputOf(job, await startWith(job, env, 'bash', ['-s'], { cwd, input }));
    const results = stdout.toString().split('\0');
    if (results.length > open.length) open.forEach(({ name }, index) => values.set(name, results[index]!));
    return values;
  },

  async *run(job, project, { tasks }) {
    for (const task of tasks) {
      const script = task.build.scripts[task.script];
      yield { task, ranOn: this.identity, exit: script && (await runScript(job, project, task, script)) };
    }
  },
};

function runScript(job: Job, project: LockedProject, task: ResolvedTask, script: Substituted): Promise<ScriptExit> {
  const { cwd } = project.config;
  const folder = project.scratch.folder();
  const [file, notes] = [join(folder, scriptNameOf(script)), join(folder, 'notes')];
  writeFileSync(file, scriptFileText(script), { mode: 0o600 });
  job.command(script.text.trim());
  const input = `__bc_notes=${quote(notes)}\n${preludeOf(project, task)}${WATCH_PRELUDE}`;
  const env = markedEnvironment(job.runId, { ...task.build.scope.env, PWD: cwd });
  return logged(job, project, task, async (log) => {
    // With a socket for its input, bash takes itself for a remote shell and would read ~/.bashrc.
    const bash = await startWith(job, env, 'bash', ['--norc', '-c', THROUGH_PIPE, file], { cwd, input });
    return { script, status: await logUntilExit(job, bash, log), notes: readIfThere(notes) ?? '' };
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
