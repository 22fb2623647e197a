import type { Build } from '../../config/model.js';
import { BuildError, type Position } from '../../events/error.js';
import { lookAt } from '../../system/files.js';
import { findProgram } from '../../system/process.js';
import { readIfThere } from '../../system/stored.js';
import { limitError } from '../../system/ulimit.js';
import { ISOLATION } from './arguments.js';

const WITHOUT = 'or go on without it, with --no-sandbox';

/** Why bubblewrap cannot work here, with the cure for this place. */
export function sandboxFault(at?: Position): BuildError | undefined {
  const fault = (why: string, cure: string, detail?: string): BuildError =>
    new BuildError('sandbox-unavailable', `the sandbox cannot start: ${why}`, {
      at,
      detail,
      hint: `${cure}; ${WITHOUT}`,
    });
  if (process.platform !== 'linux') return fault('bubblewrap runs only on Linux', 'build in a Linux virtual machine');
  const bwrap = findProgram('bwrap');
  if (!bwrap) return fault('bubblewrap is not installed', 'install it (on Debian: apt-get install bubblewrap)');
  const trial = [
    ...ISOLATION,
    '--unshare-net',
    '--ro-bind',
    '/',
    '/',
    '--proc',
    '/proc',
    '--dev',
    '/dev',
    bwrap,
    '--version',
  ];
  // Loading the package that starts our other programs would take longer than the trial.
  const { status, stderr, error } = process
    .getBuiltinModule('node:child_process')
    .spawnSync(bwrap, trial, { env: {}, encoding: 'utf8', stdio: ['ignore', 'ignore', 'pipe'] });
  if (status === 0) return undefined;
  const limit = limitError(error, 'the sandbox cannot start');
  if (limit) return limit;
  const detail = error?.message ?? stderr.trim();
  return fault('this machine does not let bubblewrap make its namespaces', cureFor(detail), detail);
}

function cureFor(complaint: string): string {
  const setting = (name: string): string | undefined => readIfThere(`/proc/sys/${name.replace('.', '/')}`)?.trim();
  const restriction = 'kernel.apparmor_restrict_unprivileged_userns';
  const container =
    'start the container with --security-opt seccomp=unconfined --security-opt apparmor=unconfined --security-opt systempaths=unconfined';
  const apparmor = `give bwrap an AppArmor profile that allows userns, or run \`sudo sysctl ${restriction}=0\``;
  if (/uid map: Permission denied|RTM_NEWADDR/.test(complaint)) return apparmor;
  if (lookAt('/.dockerenv') || lookAt('/run/.containerenv') || process.env.KUBERNETES_SERVICE_HOST) return container;
  if (setting(restriction) === '1') return apparmor;
  if (setting('kernel.unprivileged_userns_clone') === '0')
    return 'run `sudo sysctl kernel.unprivileged_userns_clone=1`';
  return `allow user namespaces (sysctl user.max_user_namespaces); in Docker, ${container}`;
}

export function notStarted({ name, at, sandbox }: Build, complaint: string): BuildError {
  const lacksBash = sandbox!.image && complaint.includes('execvp bash');
  return new BuildError(
    'sandbox-failed',
    `the sandbox of ${name} ${complaint.includes('bwrap: ') ? 'did not start' : 'was ended from outside'}`,
    {
      at: sandbox!.at ?? at,
      detail: complaint || undefined,
      hint: lacksBash
        ? `the image ${sandbox!.image!.name} must have bash and coreutils, for this machine's processor`
        : undefined,
    },
  );
}

/** For a worker that could not start bubblewrap. */
export function notStartedOnWorker(build: Build, task: string, complaint: string): BuildError {
  if (complaint.includes('execvp bash')) return notStarted(build, complaint);
  return new BuildError('sandbox-unavailable', `the worker cannot sandbox the ${task} script of ${build.name}`, {
    at: build.sandbox!.at,
    detail: complaint,
    hint: 'it needs bubblewrap, and leave to make user namespaces; <platform> can ask for a worker that has them',
  });
}
