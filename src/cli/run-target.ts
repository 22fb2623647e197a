import { parseSize } from '../config/values.js';
import { BuildError, isUnignorable } from '../events/error.js';
import type { Target } from '../pipeline/request.js';
import { DEFAULT_TIMEOUT, runPipeline, type Request } from '../pipeline/run.js';
import { isTty } from '../report/output.js';
import type { Network } from '../sources/source-type.js';
import type { Handler, Invocation } from './invocation.js';
import { remoteSettings, takeHeaderVariable } from './remote-flags.js';

export function requestOf({ flags, screen, job }: Invocation): Request {
  const size = flags.cacheSize ?? (process.env.BUILDCREATOR_CACHE_SIZE || undefined);
  const cacheSize = size === undefined ? undefined : parseSize(size);
  if (size !== undefined && cacheSize === undefined)
    throw new BuildError('usage', `the cache size is ${size}, which is not a size`, {
      hint: 'for example 500M or 20G',
    });
  const { keepGoing, ignoreErrors, jobs, incremental, cacheDir, offline, locked, timeout, sign, dryRun } = flags;
  const terminal = isTty(2) && isTty(0);
  return {
    keepGoing,
    ignoreErrors,
    jobs,
    incremental,
    cacheDir,
    cacheSize,
    offline,
    locked,
    timeout,
    sign,
    dryRun,
    terminal,
    variants: flags.variant,
    test: flags.test !== false,
    onPlan: screen.outline,
    onEvent: screen.hear,
    signal: job.signal,
  };
}

export function networkOf(invocation: Invocation): Network {
  const { timeout = DEFAULT_TIMEOUT, terminal = false } = requestOf(invocation);
  return { job: invocation.job, timeoutMs: timeout * 1000, terminal };
}

export const runTarget: Handler = async (invocation) => {
  const { target, names, flags, cwd, job } = invocation;
  takeHeaderVariable();
  const remote = target === 'full' ? remoteSettings(flags, cwd) : undefined;
  const request = { ...requestOf(invocation), target: target as Target, names, ...(remote && { incremental: true }) };
  const config = await invocation.config();
  const { ok, failures } = remote
    ? await (
        await import('../pipeline/remote.js')
      ).withRemote(job, remote, request, (servers) => runPipeline(config, { ...request, ...servers }))
    : await runPipeline(config, request);
  return ok || (request.ignoreErrors && !failures.some(isUnignorable)) ? 0 : 1;
};
