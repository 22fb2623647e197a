import { isConfined, type Build, type Config } from '../config/model.js';
import { SANDBOX_HOME } from '../config/sandbox.js';
import { BuildError, type Problem } from '../events/error.js';
import type { Job } from '../events/job.js';
import { listOf } from '../events/wording.js';
import { needsShellForValues } from '../inputs/values.js';
import { checkRealPrefix } from '../prefix/real-prefix.js';
import { lockFileOf, lockProblems, type Lock } from '../records/lock-file.js';
import { sandboxFault } from '../sandbox/probe.js';
import { unfitProgram } from '../system/gnu.js';
import { isInside, shownPath } from '../system/paths.js';
import { findProgram, missingProgram } from '../system/process.js';
import { checkNames, type Kind } from './names.js';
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

/** A build never runs outside a sandbox that it asks for. `isRemote`: a worker runs the scripts. */
export function checkSandboxes(job: Job, builds: readonly Build[], isRemote: boolean, skipsTrial = false): void {
  for (const { name, at, sandbox } of isRemote ? builds.filter((build) => build.sandbox) : []) {
    const refuse = (why: string, hint: string): never => {
      throw new BuildError('remote-sandbox', `${name} cannot be built on a worker, since ${why}`, {
        at: sandbox!.at ?? at,
        hint,
      });
    };
    if (sandbox!.isBypassed) refuse('--no-sandbox is for this machine alone', 'leave out one of the two flags');
    if (!sandbox!.image)
      refuse("its sandbox has no <image>, and the worker's tools are not this machine's", 'add <image> to <sandbox>');
    if (sandbox!.mounts.length > 0)
      refuse(`it mounts ${sandbox!.mounts[0]!.text} of this machine`, 'put that in the image, or make it a source');
  }
  const confined = builds.find((build) => isConfined(build) && (!isRemote || needsShellForValues(build)));
  const fault = confined && !(skipsTrial && findProgram('bwrap')) && sandboxFault(confined.sandbox!.at);
  if (fault) throw fault;
  const bypassed = builds.filter(({ sandbox }) => sandbox?.isBypassed);
  if (bypassed[0]?.sandbox!.prefix) checkRealPrefix(bypassed[0].sandbox.prefix);
  const unused = new Set(
    bypassed.flatMap(({ sandbox }) => [
      ...(sandbox!.image ? [`the image ${sandbox!.image.name}`] : []),
      ...sandbox!.caches.map(({ text }) => `the <cache> ${text}`),
    ]),
  );
  if (unused.size > 0)
    job.warn({
      code: 'no-sandbox',
      message: `--no-sandbox goes without ${listOf([...unused])}: scripts get this machine's own tools and folders`,
      hint: bypassed.some(({ sandbox }) => sandbox!.caches.some(({ text }) => !isInside(SANDBOX_HOME, text)))
        ? "a tool that is pointed at that <cache> may fail; one in the script's home, such as ~/.ccache, works both ways"
        : undefined,
    });
}
