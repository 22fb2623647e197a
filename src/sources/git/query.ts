import type { Job } from '../../events/job.js';
import { findProgram, missingProgram, quote, type Environment } from '../../system/process.js';
import type { ClientExit } from '../vcs/process.js';

type Library = typeof import('simple-git');

let library: Promise<Library> | undefined;

/** simple-git reads `DEBUG` as it loads, and under `DEBUG=*` would print each command's whole environment. */
async function load(): Promise<Library> {
  const { DEBUG } = process.env;
  delete process.env.DEBUG;
  try {
    return await import('simple-git');
  } finally {
    if (DEBUG !== undefined) process.env.DEBUG = DEBUG;
  }
}

/** Asks git a question through simple-git, with exactly these settings and this environment. */
export async function runQuery(
  job: Job,
  args: readonly string[],
  { cwd, env, settings }: { cwd: string; env: Environment; settings: readonly string[] },
): Promise<ClientExit> {
  const binary = findProgram('git');
  if (!binary) throw missingProgram('git');
  const { simpleGit } = await (library ??= load());
  job.signal.throwIfAborted();
  job.command(['git', ...settings.flatMap((setting) => ['-c', setting]), ...args].map(quote).join(' '));
  let [status, stderr] = [0, ''];
  const git = simpleGit({
    baseDir: cwd,
    binary,
    config: [...settings],
    abort: job.signal,
    // It would otherwise refuse these, which are ours or have passed our own filter.
    allowConfig: settings.map((setting) => setting.split('=')[0]!),
    allowEnvironment: Object.keys(env),
    unsafe: { allowUnsafeCustomBinary: true, allowAbbreviatedOptions: true },
    // By default it stops reading 50 ms after git has ended, which on a busy machine cuts the answer short.
    completion: { onClose: true, onExit: false },
    // By default a failure that prints nothing is a success. A git that a signal has ended has no status.
    errors: (_, { exitCode, stdErr }) => {
      [status, stderr] = [exitCode ?? 128, Buffer.concat(stdErr).toString().trim()];
      return undefined;
    },
  });
  const stdout = await git.env(env).raw([...args]);
  job.signal.throwIfAborted();
  return { status, stdout: Buffer.from(stdout), stderr, stalled: false };
}
