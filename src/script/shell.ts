import { writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Job } from '../events/job.js';
import { markedEnvironment, outputOf, quote, startWith, type Environment } from '../system/process.js';
import { readIfThere } from '../system/stored.js';
import type { Log } from './log.js';
import { variablesPrelude } from './prelude.js';
import { substituteValue, type Lines, type ScriptScope } from './substitute.js';
import { hiddenText } from './template.js';
import { shellNameOf } from './variables.js';
import { scriptFileText, WATCH_PRELUDE } from './watch.js';

export interface ScriptRun {
  readonly script: Lines;
  readonly prelude: string;
  readonly cwd: string;
  readonly env: Environment;
  readonly scratch: string;
  readonly log: Log;
}

export interface ScriptExit {
  readonly status: number;
  /** What the traps in watch.ts wrote. */
  readonly notes: string;
}

export const scriptNameOf = (script: Lines): string => `${basename(script.positions[0]?.file ?? 'script')}.sh`;

/** Node's pipes are sockets, on which `>/dev/stderr` fails. `cat` gives the script a real pipe. */
const THROUGH_PIPE = `exec "$BASH" -e "$0" > >(trap '' TERM; exec cat) 2>&1`;

/** How long output may go on after the script's end before it is taken for a daemon's. */
const DRAIN_MS = 1000;

export async function runScript(job: Job, { script, prelude, cwd, env, scratch, log }: ScriptRun): Promise<ScriptExit> {
  const file = join(scratch, scriptNameOf(script));
  const notes = join(scratch, 'notes');
  writeFileSync(file, scriptFileText(script), { mode: 0o600 });
  job.command(script.text.trim());
  const input = `__bc_notes=${quote(notes)}\n${prelude}${WATCH_PRELUDE}`;
  const bash = await startWith(
    job,
    markedEnvironment(job.runId, { ...env, PWD: cwd }),
    'bash',
    // With a socket for its input, bash takes itself for a remote shell and would read ~/.bashrc.
    ['--norc', '-c', THROUGH_PIPE, file],
    { cwd, input },
  );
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
  return { status, notes: readIfThere(notes) ?? '' };
}

/** What each variable is worth now. Bash works out those that read the environment or run a command. */
export async function currentValues(job: Job, scope: ScriptScope, cwd: string): Promise<Map<string, string>> {
  const all = [...scope.variables.values()];
  const values = new Map(all.map(({ name, text }) => [name, text]));
  const isPlain = (name: string): boolean => scope.variables.has(name) || hiddenText(name) !== undefined;
  // A value that names a tree depends on that tree, which is an input already.
  const open = all.filter(
    ({ name, text, isCode }) =>
      isCode && /[$`]|^~/.test(text) && [...substituteValue(name, scope).uses.keys()].every(isPlain),
  );
  if (open.length === 0) return values;
  const settled = all.filter((variable) => !variable.isCode || open.includes(variable));
  const nowhere = { build: '', source: () => "''", release: () => "''" };
  const prelude = variablesPrelude(scope, [], nowhere, settled);
  const input = `{\n${prelude}} >&2 </dev/null\nprintf '%s\\0' ${open.map(({ name }) => `"$${shellNameOf(name)}"`).join(' ')}\n`;
  const bash = await startWith(job, markedEnvironment(job.runId, { ...scope.env, PWD: cwd }), 'bash', ['-s'], {
    cwd,
    input,
  });
  const results = (await outputOf(job, bash)).stdout.toString().split('\0');
  if (results.length > open.length) open.forEach(({ name }, index) => values.set(name, results[index]!));
  return values;
}
