import { join, resolve } from 'node:path';
import type { Build, Config } from '../config/model.js';
import { TASK_NAMES } from '../config/tasks.js';
import { messageOf } from '../events/error.js';
import type { Artefact, Listener, Outline, RunResult } from '../events/event.js';
import { jobFor, stepName, type Job } from '../events/job.js';
import { discreet, hideInProse } from '../events/secrets.js';
import { liveFacts, predictedFacts, type RunMode } from '../inputs/facts.js';
import { isolationOf } from '../isolation/choose.js';
import { withStock } from '../isolation/prefix/stock.js';
import { checkSandboxes, checkTests } from '../isolation/preflight.js';
import { readLock } from '../records/lock-file.js';
import { checkSigningKey } from '../records/signature.js';
import { LOCAL_IDENTITY, localRunner } from '../runner/local/runner.js';
import { Slots } from '../runner/local/slots.js';
import { valuesOn, type Runner } from '../runner/runner.js';
import type { PrefetchOptions } from '../stages/libraries/obtain.js';
import { cachePinnedCopies } from '../stages/retrieve/cached-copies.js';
import { usableCores } from '../system/cores.js';
import { isFolder, uniqueName } from '../system/files.js';
import { expandHome, shownPath } from '../system/paths.js';
import { Cache, DEFAULT_CACHE_SIZE, defaultCacheFolder } from '../workspace/cache.js';
import { inWorkspace, viewWorkspace } from '../workspace/open.js';
import type { LockedProject, Project } from '../workspace/project.js';
import { withDependencies } from './groups.js';
import type { Caches } from './incremental.js';
import { mavenBuildsOf, testsWithMaven } from './maven-steps.js';
import { chosen, withVariants } from './names.js';
import { Plan, type PlanOptions } from './plan.js';
import { predictDecisions } from './predict.js';
import { checkLock, checkPrograms, checkRequest, NAMES } from './preflight.js';
import { prioritiesOf, readTimes } from './priorities.js';
import type { RunOptions } from './request.js';
import { RunLogger } from './run-log.js';
import { rehearse, schedule } from './scheduler.js';
import type { Step } from './step.js';

/** What only the command line can ask for. */
export interface Request extends RunOptions {
  readonly cacheSize?: number;
  /** A person is there to type a password. */
  readonly terminal?: boolean;
  readonly remoteCache?: Caches['remote'];
  readonly runnerOver?: (local: Runner) => Runner;
  /** Make the trees and folders that a build needs, and run no script. */
  readonly forShell?: PlanOptions['forShell'];
  /** Each `<cache>` folder starts empty, and does not last. */
  readonly hasEmptyCaches?: boolean;
  /** The tasks of `full` in the order that a bundle records. */
  readonly order?: readonly string[];
  /** Hears what the run is about to do. */
  readonly onPlan?: (outline: Outline) => void;
  /** Runs in the locked workspace before any step. */
  setUp?(job: Job, project: LockedProject): Promise<void>;
}

export const DEFAULT_TIMEOUT = 60;

export function cacheFor({ cwd }: Config, { cacheDir, cacheSize = DEFAULT_CACHE_SIZE }: Request): Cache {
  return new Cache(resolve(cwd, expandHome(cacheDir ?? defaultCacheFolder())), cacheSize);
}

export function prefetchOptionsOf({ offline, timeout, terminal }: Request, cache: Cache): PrefetchOptions {
  const timeoutMs = (timeout ?? DEFAULT_TIMEOUT) * 1000;
  return { offline: offline ?? false, timeoutMs, terminal: terminal ?? false, cache };
}

/** Throws for what is wrong before any step. A step's failure is in the result. */
export async function runPipeline(config: Config, request: Request): Promise<RunResult> {
  const { target = 'full', signal = new AbortController().signal } = request;
  const start = performance.now();
  const logger = new RunLogger();
  const emit = discreet((event) => {
    logger.hear(event);
    request.onEvent?.(event);
  }, config.secrets);
  const command = [target, ...(request.names ?? [])].join(' ');
  const job = jobFor(stepName(target, ''), emit, signal, uniqueName());
  const names = withVariants(config, request.names ?? [], NAMES[target] ?? [], request.variants);
  checkRequest(config, target, { ...request, names });
  for (const problem of config.warnings) job.warn(problem);
  for (const text of config.notes) job.note(text);
  const project = { config, workspace: viewWorkspace(config) };
  const anyCache = cacheFor(config, request);
  const cache = request.incremental || request.cacheDir !== undefined ? anyCache : undefined;
  const builds = [...TASK_NAMES, 'test', 'full'].includes(target)
    ? withDependencies(config, chosen(config.builds, names))
    : target === 'lock' && !request.offline && !request.locked
      ? withDependencies(config, mavenBuildsOf(config))
      : [];
  const slots = new Slots(
    request.jobs ?? (!request.runnerOver && builds.some((build) => isolationOf(build).sharesSlots) ? usableCores() : 1),
  );
  const local = localRunner({
    slots,
    cacheOf: request.hasEmptyCaches ? undefined : (path) => anyCache.folders.use(job, path),
  });
  const runner = request.runnerOver?.(local) ?? local;
  const isSerial = (build: Build): boolean =>
    slots.size === 1 || !isolationOf(build).mayOverlap(request.jobs !== undefined);
  const onFailure = request.ignoreErrors ? 'ignore' : request.keepGoing ? 'keep-going' : 'stop';
  const prefetch = prefetchOptionsOf(request, anyCache);
  const options = (): PlanOptions => ({
    target,
    names,
    lock: readLock(config),
    retrieve: { ...prefetch, cache },
    prefetch,
    isLocked: request.locked ?? false,
    factsAside: (aside) => liveFacts(aside, valuesOn(runner, job, aside), { tests }),
    onFailure,
    isSerial,
    forShell: request.forShell,
    order: request.order,
    sign: request.sign,
    caches: request.incremental ? { cache: cache!, remote: request.remoteCache } : undefined,
    runner,
    local,
  });
  const { isOffline = () => request.offline ?? false } = request;
  const hasTests = target === 'full' || target === 'test' || (target === 'lock' && testsWithMaven(builds));
  const tests = request.test === false ? 'skip' : hasTests ? 'run' : target === 'lock' ? 'skip' : 'keep';
  const mode: RunMode = { isOffline, tests };
  if (tests === 'run') checkTests(builds, runner.identity !== LOCAL_IDENTITY);
  const first = options();
  checkLock(job, config, first.lock, target, request.locked ?? false);
  const finish = (outcome: Omit<RunResult, 'ok'>): RunResult => {
    const result = hideInProse({ ok: outcome.failures.length === 0, ...outcome }, config.secrets);
    if (!request.forShell) emit({ type: 'run-finished', ms: Math.round(performance.now() - start), ...result });
    return result;
  };
  if (request.dryRun) return finish({ failures: await dryRun(job, project, first, mode, emit), artefacts: [] });

  // A rerun that may have nothing to do spares itself the trial of bubblewrap. A script that cannot start gives the same error.
  const hasWorked = request.incremental && builds.every(({ name }) => isFolder(project.workspace.release(name)));
  checkSandboxes(job, builds, runner.identity !== LOCAL_IDENTITY, hasWorked);
  const facts = liveFacts(project, valuesOn(runner, job, project), mode);
  if (!request.setUp) checkPrograms(new Plan(project, facts, first).steps);
  if (request.sign !== undefined) await checkSigningKey(job, request.sign);
  const outcome = await inWorkspace(config, job, command, async (workspace, scratch) => {
    const locked = { config, workspace, scratch };
    await request.setUp?.(job, locked);
    // Planned again now that it is ours: the run before may have changed the workspace and the lock file.
    const plan = new Plan(project, facts, options());
    checkPrograms(plan.steps);

    const isParallel = !builds.every(isSerial);
    const priorities = isParallel ? prioritiesOf(plan.steps, readTimes(workspace)) : undefined;
    const left = new Map(plan.releases);
    const outline = (): void => request.onPlan?.({ isParallel, builds: plan.releases.size, left: left.size });
    const onOver = (step: Step): void => {
      for (const [build, last] of step.pool === 'scripts' || step.stage === 'record' ? left : [])
        if (last === step) left.delete(build);
      outline();
    };
    outline();
    const { failures, outcomes } = await withStock(job, locked, () =>
      schedule(plan.steps, locked, job, emit, { onFailure, slots, priorities, onOver }),
    );
    const artefacts = [...plan.releases].flatMap(([{ name }, step]) =>
      outcomes.get(step) === 'done' ? artefactsOf(project, name) : [],
    );
    if (cache && !signal.aborted) await tidy(job, () => cachePinnedCopies(job, locked, cache));
    await tidy(job, () => anyCache.trim(job));
    if (target !== 'distclean' && !request.forShell)
      await tidy(job, () => logger.write(workspace, config, command, plan.steps, artefacts, slots));
    return { failures, artefacts };
  }).finally(() => {
    anyCache.folders.letGo();
    signal.throwIfAborted();
  });
  return finish(outcome);
}

function artefactsOf({ config, workspace }: Project, build: string): Artefact[] {
  const { artefacts = [] } = workspace.releases.get(build)?.done ?? {};
  return artefacts.map(({ name, size, sha256 }) => ({
    build,
    path: shownPath(config.cwd, join(workspace.release(build), name)),
    size,
    sha256,
  }));
}

/** Housekeeping, whose failure must not hide how the run went. */
async function tidy(job: Job, action: () => void | Promise<void>): Promise<void> {
  try {
    await action();
  } catch (error) {
    job.warn({ code: 'housekeeping', message: messageOf(error) });
  }
}

async function dryRun(
  job: Job,
  project: Project,
  options: PlanOptions,
  mode: RunMode,
  emit: Listener,
): Promise<RunResult['failures']> {
  const { runner, caches } = options;
  const facts = await predictedFacts(project, valuesOn(runner, job, project), mode);
  const { steps, checks } = new Plan(project, facts, options);
  const decisions = caches
    ? await predictDecisions(job, project, [...checks.keys()], facts, runner.identity, caches)
    : [];
  const predicted = [...decisions].flatMap(([group, decision]) =>
    [checks.get(group)!.check, checks.get(group)!.preview ?? []].flat().map((step) => [step, decision] as const),
  );
  return rehearse(steps, new Map(predicted), emit);
}
