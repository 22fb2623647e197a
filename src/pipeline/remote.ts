import { BuildError, messageOf } from '../events/error.js';
import { stepName, type Job } from '../events/job.js';
import { sizeText } from '../events/wording.js';
import { RemoteCache } from '../remote/cache.js';
import { Connection, mayPass } from '../remote/connection.js';
import { batchesOf, platformOf, runBatch } from '../remote/group.js';
import { executorPlatform, type RemoteSettings } from '../remote/settings.js';
import { build } from '../stages/build.js';
import type { ScriptTask } from '../stages/groups.js';
import type { RunFacts } from '../stages/inputs.js';
import { release } from '../stages/release.js';
import { LOCAL_PLATFORM } from '../stages/reuse.js';
import type { LockedProject } from '../workspace/project.js';
import type { GroupRun } from './group-run.js';
import type { Executor } from './plan.js';
import type { Request } from './run.js';
import { packersOf } from './script-steps.js';

/** Runs `work` with what a request needs to use these servers. This file is what loads gRPC. */
export async function withRemote<T>(
  job: Job,
  settings: RemoteSettings,
  { dryRun, ignoreErrors }: Request,
  work: (remote: Pick<Request, 'remoteCache' | 'executor'>) => Promise<T>,
): Promise<T> {
  const cache = connect(settings.cache);
  const server =
    settings.executor && (settings.executor.url === settings.cache.url ? cache : connect(settings.executor));
  try {
    const fault = server && !dryRun ? await faultOf(job, server, settings.fallsBack) : undefined;
    if (fault !== undefined) job.warn({ code: 'remote-fallback', message: `building here, since ${fault}` });
    const executor = server && executorOn(server, settings, !settings.isReadOnly && !ignoreErrors, fault !== undefined);
    return await work({
      remoteCache: fault !== undefined && server === cache ? undefined : new RemoteCache(cache, settings.isReadOnly),
      executor,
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

const FALLBACK_HINT = 'check the address, or allow a local build with --remote-fallback';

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

function executorOn(server: Connection, { fallsBack }: RemoteSettings, mayPublish: boolean, isDown: boolean): Executor {
  async function runGroup(
    job: Job,
    project: LockedProject,
    run: GroupRun,
    facts: RunFacts,
    afterIgnoredFailure: boolean,
  ): Promise<string> {
    const batches = batchesOf(run.group);
    let [done, sent, received, wasCached] = [0, 0, 0, true];
    for (; done < batches.length && !isDown; done++) {
      try {
        const executed = await runBatch(job, project, run.group, batches[done]!, {
          server,
          facts,
          afterIgnoredFailure,
          mayPublish,
        });
        [sent, received, wasCached] = [
          sent + executed.sent,
          received + executed.received,
          wasCached && executed.wasCached,
        ];
      } catch (error) {
        if (!mayPass(error)) throw error;
        if (!fallsBack) throw new BuildError('remote-unreachable', messageOf(error), { hint: FALLBACK_HINT });
        job.warn({ code: 'remote-fallback', message: `building here, since ${messageOf(error)}` });
        isDown = true;
        break;
      }
    }
    if (done === batches.length)
      return `${wasCached ? "from the server's cache; " : ''}sent ${sizeText(sent)}, received ${sizeText(received)}`;
    // A result that is half the worker's and half ours answers to neither's key.
    run.platform = done === 0 ? LOCAL_PLATFORM : `${run.platform}, then ${LOCAL_PLATFORM}`;
    await runHere(job, project, run, batches.slice(done).flat(), facts, afterIgnoredFailure);
    return 'built here';
  }
  return {
    platform: isDown ? LOCAL_PLATFORM : executorPlatform(server.settings),
    stepFor: (run, facts, needs) => ({
      ...stepName('remote', run.group.name),
      at: run.group.builds[0]!.at,
      needs,
      pool: 'scripts',
      programs: ['tar', ...run.group.builds.flatMap(packersOf)],
      skip: () => (run.isKept ? '' : undefined),
      run: (job, project, afterIgnoredFailure) => runGroup(job, project, run, facts, afterIgnoredFailure),
    }),
  };
}

async function runHere(
  job: Job,
  project: LockedProject,
  { group }: GroupRun,
  tasks: readonly ScriptTask[],
  facts: RunFacts,
  afterIgnoredFailure: boolean,
): Promise<void> {
  const { OSFamily: wanted } = platformOf(group);
  if (wanted !== undefined && wanted.toLowerCase().replace('macos', 'darwin') !== process.platform) {
    throw new BuildError(
      'remote-unreachable',
      `${group.name} asks for the OSFamily ${wanted}, so it cannot be built here`,
      { hint: 'run again when the executor is back' },
    );
  }
  for (const task of tasks) {
    if (task.script === 'build') await build(job, project, task.build, facts, afterIgnoredFailure);
    else await release(job, project, task.build, facts, { isFresh: true, afterIgnoredFailure });
  }
}
