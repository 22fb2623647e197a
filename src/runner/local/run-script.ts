import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Job } from '../../events/job.js';
import type { Launch } from '../../isolation/isolation.js';
import type { Log } from '../../script/log.js';
import { readNotes } from '../../script/notes.js';
import type { Substituted } from '../../script/substitute.js';
import { scriptFileText, scriptNameOf } from '../../script/watch.js';
import { isFile, uniqueName } from '../../system/files.js';
import { endMarked } from '../../system/process-table.js';
import { findProgram, markedEnvironment, quote, startWith, type Running } from '../../system/process.js';
import type { Project } from '../../workspace/project.js';
import { logged, preludeOf } from '../prelude.js';
import { TIMED_OUT, type ResolvedTask, type ScriptExit } from '../runner.js';
import { joinSlots } from './slot-pipes.js';

/** How long output may go on after the script's end before it is taken for a daemon's. */
const DRAIN_MS = 1000;

export function runScript(
  job: Job,
  project: Project,
  task: ResolvedTask,
  script: Substituted,
  launch: Launch,
  slots: number,
): Promise<ScriptExit> {
  const { folder, seenAs, cwd } = launch;
  const notes = join(folder, 'notes');
  writeFileSync(join(folder, scriptNameOf(script)), scriptFileText(script), { mode: 0o600 });
  job.command(script.text.trim());
  const input = `__bc_notes=${quote(join(seenAs, 'notes'))}\n${launch.prelude}${preludeOf(project, task, script)}${launch.slotsPipe ? joinSlots(launch.slotsPipe, slots) : ''}`;
  // Node's pipes are sockets, on which `>/dev/stderr` fails. `cat` gives the script a real pipe.
  const command = `${launch.bash} -e "$0" > >(trap '' TERM; exec ${quote(findProgram('cat') ?? 'cat')}) 2>&1`;
  return logged(job, project, task, notes, async (log) => {
    // With a socket for its input, bash takes itself for a remote shell and would read ~/.bashrc.
    const args = ['--norc', '-c', command, join(seenAs, scriptNameOf(script))];
    const mark = uniqueName();
    const env = markedEnvironment(task.timeout ? `${job.runId} ${mark}` : job.runId, launch.env);
    const bash = await startWith(job, env, 'bash', args, { cwd, input });
    const [status, timedOut] = await Promise.all([logUntilExit(job, bash, log), endAfter(task.timeout, bash, mark)]);
    return {
      script,
      status: timedOut ? TIMED_OUT : status,
      timedOut,
      notes: readNotes(isFile(notes) ? readFileSync(notes, 'utf8') : ''),
    };
  });
}

/** Ends all that has the mark if bash runs for longer, and says whether it did. */
async function endAfter(seconds: number | undefined, bash: Running, mark: string): Promise<boolean> {
  if (seconds === undefined) return false;
  const isLate = await Promise.race([bash.exited.then(() => false), sleep(seconds * 1000, true, { ref: false })]);
  if (isLate) await endMarked(mark, 'gently');
  return isLate;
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
