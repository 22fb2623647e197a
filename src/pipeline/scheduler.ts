import { availableParallelism } from 'node:os';
import { isUnignorable, problemsOf } from '../events/error.js';
import type { Failure, Listener, StepName } from '../events/event.js';
import { jobFor, type Job } from '../events/job.js';
import { Slots } from '../runner/local/slots.js';
import type { OnFailure } from '../stages/scripts/run-scripts.js';
import { limitTo } from '../system/limit.js';
import type { LockedProject } from '../workspace/project.js';
import type { Earlier, Step } from './step.js';

/** `suspect`: it ran, but after an ignored failure. */
export type Outcome = 'done' | 'suspect' | 'failed' | 'not-run';

const CONNECTIONS = 6;

const nameOf = ({ id, stage, name }: StepName): StepName => ({ id, stage, name });

function earlierOf(results: ReadonlyMap<Step, unknown>, afterIgnoredFailure: boolean): Earlier {
  return { afterIgnoredFailure, resultOf: <Result>(step: Step<Result>) => results.get(step) as Result | undefined };
}

export interface Rules {
  readonly onFailure: OnFailure;
  readonly slots: Slots;
  /** Without them, steps take their turns in the order that they became ready. */
  readonly priorities?: ReadonlyMap<Step, number>;
  readonly onOver?: (step: Step) => void;
}

/** Runs each step once those before it are over. Steps must come after all that they wait for. */
export async function schedule(
  steps: readonly Step[],
  project: LockedProject,
  run: Job,
  emit: Listener,
  { onFailure, slots, priorities, onOver }: Rules,
): Promise<{ failures: Failure[]; outcomes: Map<Step, Outcome> }> {
  // One more than the cores, since each of these steps waits for processes part of the time.
  const pools = {
    network: limitTo(CONNECTIONS),
    disk: limitTo(availableParallelism() + 1),
    scripts: slots.run.bind(slots),
  };
  const failures: Failure[] = [];
  const outcomes = new Map<Step, Outcome>();
  const pending = new Map<Step, Promise<unknown>>();
  const results = new Map<Step, unknown>();
  // Under --offline every missing download is named, not only the first.
  const isStopped = (step: Step): boolean =>
    run.signal.aborted ||
    (onFailure === 'ignore' && !step.isFinal && failures.some(isUnignorable)) ||
    (onFailure === 'stop' &&
      !step.isFinal &&
      failures.some(({ problems }) => problems[0]?.code !== 'offline' || step.pool !== 'network'));

  async function perform(step: Step, afterIgnoredFailure: boolean): Promise<Outcome> {
    if (isStopped(step)) return 'not-run';
    const name = nameOf(step);
    const start = performance.now();
    try {
      const earlier = earlierOf(results, afterIgnoredFailure);
      const reason = await step.skip?.(earlier);
      if (reason) emit({ type: 'step-skipped', step: name, note: reason });
      if (reason === undefined) {
        if (!step.isQuiet) emit({ type: 'step-started', step: name });
        const result = await step.run(jobFor(name, emit, run.signal, run.runId), project, earlier);
        const note = typeof result === 'string' ? result : (result as { note?: string } | undefined)?.note;
        results.set(step, result);
        if (!step.isQuiet)
          emit({ type: 'step-finished', step: name, ms: Math.round(performance.now() - start), note, log: step.log });
      }
      return afterIgnoredFailure ? 'suspect' : 'done';
    } catch (error) {
      if (run.signal.aborted) return 'not-run';
      const failure = { step: name, problems: problemsOf(error, step.at) };
      failures.push(failure);
      emit({
        type: 'step-failed',
        ms: Math.round(performance.now() - start),
        ...failure,
        log: failure.problems[0]?.code === 'script-failed' ? step.log : undefined,
      });
      return 'failed';
    }
  }

  async function whenReady(step: Step): Promise<Outcome> {
    await Promise.all([...step.needs, ...(step.after ?? [])].map((earlier) => pending.get(earlier)!));
    const unmet = step.needs.find((need) => outcomes.get(need) === 'failed' || outcomes.get(need) === 'not-run');
    if (unmet && onFailure !== 'ignore') {
      if (onFailure === 'keep-going' && !step.isQuiet && !run.signal.aborted)
        emit({ type: 'step-skipped', step: nameOf(step), note: `not run, since it needs ${unmet.id}` });
      return 'not-run';
    }
    const isTainted = (earlier: Step): boolean =>
      outcomes.get(earlier) === 'failed' || outcomes.get(earlier) === 'suspect';
    const isSuspect = unmet !== undefined || [...step.needs, ...(step.sharesTreesWith ?? [])].some(isTainted);
    const work = (): Promise<Outcome> => perform(step, isSuspect);
    return step.pool ? pools[step.pool](work, priorities?.get(step)) : work();
  }

  for (const step of steps)
    pending.set(
      step,
      whenReady(step).then((outcome) => {
        outcomes.set(step, outcome);
        onOver?.(step);
      }),
    );
  // A listener may throw. The workspace stays locked until the other steps are over.
  for (const result of await Promise.allSettled(pending.values()))
    if (result.status === 'rejected') throw result.reason;
  return { failures, outcomes };
}

/** The steps that would run. One that needs another that would run is taken to run too. */
export async function rehearse(
  steps: readonly Step[],
  predicted: ReadonlyMap<Step, unknown>,
  emit: Listener,
): Promise<Failure[]> {
  const running = new Set<Step>();
  const failures: Failure[] = [];
  for (const step of steps) {
    try {
      const follows = step.needs.some(
        (need) => running.has(need) && need.pool !== 'network' && !predicted.has(need) && need.stage !== 'check',
      );
      if (!follows && (await step.skip?.(earlierOf(predicted, false))) !== undefined) continue;
    } catch (error) {
      failures.push({ step: nameOf(step), problems: problemsOf(error, step.at) });
      emit({ type: 'step-failed', ms: 0, ...failures[0]! });
      break;
    }
    running.add(step);
    if (!step.isQuiet) emit({ type: 'step-planned', step: nameOf(step) });
  }
  return failures;
}
