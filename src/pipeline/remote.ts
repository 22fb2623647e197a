import { BuildError, messageOf } from '../events/error.js';
import type { Job } from '../events/job.js';
import { RemoteCache } from '../runner/remote/cache.js';
import { Connection, mayPass } from '../runner/remote/connection.js';
import { remoteRunner } from '../runner/remote/runner.js';
import type { RemoteSettings } from '../runner/remote/settings.js';
import { FALLBACK_HINT, withFallback } from '../runner/fallback.js';
import type { Request } from './run.js';

/** Runs `work` with what a request needs to use these servers. This file is what loads gRPC. */
export async function withRemote<T>(
  job: Job,
  settings: RemoteSettings,
  { dryRun, ignoreErrors }: Request,
  work: (remote: Pick<Request, 'remoteCache' | 'runnerOver'>) => Promise<T>,
): Promise<T> {
  const cache = connect(settings.cache);
  const server =
    settings.executor && (settings.executor.url === settings.cache.url ? cache : connect(settings.executor));
  try {
    const fault = server && !dryRun ? await faultOf(job, server, settings.fallsBack) : undefined;
    if (fault !== undefined) job.warn({ code: 'remote-fallback', message: `building here, since ${fault}` });
    return await work({
      remoteCache: fault !== undefined && server === cache ? undefined : new RemoteCache(cache, settings.isReadOnly),
      runnerOver:
        server &&
        ((local) =>
          withFallback(
            remoteRunner(server, local, !settings.isReadOnly && !ignoreErrors),
            settings.fallsBack ? local : undefined,
            fault !== undefined,
          )),
    });
  } finally {
    cache.close();
    server?.close();
  }
}

function connect(settings: RemoteSettings['cache']): Connection {
  try {
    return new Connection(settings);
  } catch (error) {
    throw new BuildError('usage', `the TLS files for ${settings.url} cannot be used: ${messageOf(error)}`, {
      hint: '--remote-ca, --remote-cert and --remote-key take PEM files',
    });
  }
}

/** Asked before any work, so that a wrong address costs seconds. */
async function faultOf(job: Job, server: Connection, fallsBack: boolean): Promise<string | undefined> {
  try {
    if ((await server.capabilities(job)).execution?.enabled) return undefined;
    throw new BuildError('remote-failed', `${server.settings.url} is a cache, and runs no actions`, {
      hint: 'give it to --remote-cache',
    });
  } catch (error) {
    if (!mayPass(error)) throw error;
    if (fallsBack) return messageOf(error);
    throw new BuildError('remote-unreachable', messageOf(error), {
      hint: (error as BuildError).problems[0]?.hint ?? FALLBACK_HINT,
    });
  }
}
