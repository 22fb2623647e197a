import type { Config } from '../config/model.js';
import { BuildError, type Problem } from '../events/error.js';
import type { Job } from '../events/job.js';
import { listOf } from '../events/wording.js';
import { lockFileOf, lockProblems, type Lock } from '../records/lock-file.js';
import { unfitProgram } from '../system/gnu.js';
import { shownPath } from '../system/paths.js';
import { findProgram, missingProgram } from '../system/process.js';
import { checkNames, chosen, type Kind } from './names.js';
import { TARGETS, type RunOptions, type Target } from './request.js';
import type { Step } from './step.js';

export const NAMES: Readonly<Record<Target, readonly Kind[]>> = {
  retrieve: ['source', 'patch set'],
  update: ['source', 'patch set'],
  lock: [],
  prepare: ['source'],
  patch: ['source'],
  build: ['build'],
  release: ['build'],
  test: ['build'],
  full: ['build'],
  clean: ['source', 'build'],
  distclean: ['source', 'patch set', 'build'],
};

export function checkRequest(
  config: Config,
  target: Target,
  { names = [], incremental, sign, locked, jobs = 1, timeout = 1 }: RunOptions,
): void {
  const refuse = (message: string): never => {
    throw new BuildError('usage', message);
  };
  if (!TARGETS.includes(target)) refuse(`there is no target ${target}`);
  if (incremental && target !== 'full') refuse('--incremental goes with full');
  if (sign !== undefined && target !== 'full' && target !== 'release') refuse('--sign goes with full or release');
  if (locked && target === 'update') refuse('update moves the lock, which --locked forbids');
  if (!Number.isInteger(jobs) || jobs < 1) refuse('-j takes a whole number from 1 up');
  if (!(timeout > 0 && timeout < 2e6)) refuse('--timeout takes a number of seconds above 0');
  checkNames(config, names, NAMES[target]);
  if (target === 'test' && chosen(config.builds, names).every(({ tests }) => tests.length === 0))
    refuse(`${names.length > 0 ? listOf(names) : 'the config'} has no <test>`);
}

/** Under `--locked` a disagreement stops the run. Otherwise it is a warning, unless this run is the one that mends it. */
export function checkLock(job: Job, config: Config, lock: Lock | undefined, target: Target, isStrict: boolean): void {
  const missing = {
    code: 'lock-outdated',
    message: `--locked needs ${shownPath(config.cwd, lockFileOf(config))}, which does not exist`,
    hint: '`buildcreator lock` writes it',
  };
  const problems: Problem[] = lock ? lockProblems(config, lock) : isStrict ? [missing] : [];
  if (isStrict && problems.length > 0) throw new BuildError('lock-outdated', problems[0]!.message, problems);
  if (!['lock', 'update', 'clean', 'distclean'].includes(target)) for (const problem of problems) job.warn(problem);
}

export function checkPrograms(steps: readonly Step[]): void {
  const users = new Map<string, Step>();
  for (const step of steps)
    for (const program of step.programs ?? []) if (!users.has(program)) users.set(program, step);
  const problems = [...users].flatMap(([program, step]) => {
    const purpose = `\`${step.id}\``;
    const error = findProgram(program) ? unfitProgram(program, purpose) : missingProgram(program, purpose);
    return error ? { ...error.problems[0]!, at: step.at } : [];
  });
  if (problems.length > 0) throw new BuildError('program-missing', problems[0]!.message, problems);
}
