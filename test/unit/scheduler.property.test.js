import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { BuildError } from '../../src/events/error.ts';
import { schedule } from '../../src/pipeline/scheduler.ts';
import { Slots } from '../../src/runner/local/slots.ts';
import { SEEDED } from '../rig/build-graphs.js';

const links = fc.array(fc.nat(30), { maxLength: 2 });
const anySteps = fc.array(
  fc.record({
    needs: links,
    after: links,
    pool: fc.constantFrom('scripts', 'scripts', 'network', 'disk', undefined),
    turns: fc.nat(4),
    fails: fc.constantFrom(false, false, false, true),
  }),
  { minLength: 1, maxLength: 12 },
);

/** Runs steps that note when they start and end, and how many of their pool were running. */
async function play(plain, onFailure, jobs, { signal = new AbortController().signal, onStart } = {}) {
  const [steps, running] = [[], new Set()];
  let clock = 0;
  for (const [index, { needs = [], after = [], turns = 1, ...rest }] of plain.entries()) {
    const earlier = (list) => (index === 0 ? [] : list.map((each) => steps[each % index]));
    const step = {
      ...rest,
      id: `s${index}`,
      stage: 's',
      name: `${index}`,
      needs: earlier(needs),
      after: earlier(after),
      runs: 0,
    };
    step.run = async (_job, _project, { afterIgnoredFailure, resultOf }) => {
      running.add(step);
      const beside = [...running].filter(({ pool }) => pool === step.pool).length;
      Object.assign(step, {
        runs: step.runs + 1,
        start: ++clock,
        beside,
        afterIgnoredFailure,
        got: step.needs.map(resultOf),
      });
      onStart?.();
      for (let turn = 0; turn < turns; turn++) await nextTurn();
      running.delete(step);
      step.end = ++clock;
      if (step.fails) throw new BuildError('failed', step.id);
      return step.id;
    };
    steps.push(step);
  }
  const emit = ({ type }) => type === 'step-failed' && (steps.firstFailure ??= ++clock);
  const { failures, outcomes } = await schedule(steps, {}, { signal, runId: 'test' }, emit, {
    onFailure,
    slots: new Slots(jobs),
  });
  expect(running.size).toBe(0);
  return { steps, ran: steps.filter(({ runs }) => runs > 0), failures, outcomes };
}

const always = (modes, check) =>
  fc.assert(
    fc.asyncProperty(anySteps, fc.constantFrom(...modes), fc.integer({ min: 1, max: 3 }), async (plain, mode, jobs) =>
      check(await play(plain, mode, jobs), jobs),
    ),
    { numRuns: 200, ...SEEDED },
  );
const followsFailure = ({ needs }) => needs.some((need) => need.fails || followsFailure(need));

test('a step runs at most once, after all that it waits for, within -j, and each failure is reported', () =>
  always(['stop', 'keep-going', 'ignore'], ({ ran, failures }, jobs) => {
    for (const step of ran) {
      expect(step.runs).toBe(1);
      for (const earlier of [...step.needs, ...step.after]) expect(earlier.end ?? 0).toBeLessThan(step.start);
      expect(step.got).toEqual(step.needs.map(({ id, fails }) => (fails ? undefined : id)));
      if (step.pool === 'scripts') expect(step.beside).toBeLessThanOrEqual(jobs);
    }
    expect(new Set(failures.map(({ step }) => step.id))).toEqual(
      new Set(ran.flatMap(({ id, fails }) => (fails ? id : []))),
    );
  }));

test('by default nothing starts after a failure, and without one everything runs', () =>
  always(['stop'], ({ steps, ran }) => {
    if (steps.some(({ fails }) => fails)) for (const { start } of ran) expect(start).toBeLessThan(steps.firstFailure);
    else expect(ran.length).toBe(steps.length);
  }));

test('-k runs exactly the steps that need nothing that failed', () =>
  always(['keep-going'], ({ steps, outcomes }) => {
    for (const step of steps) {
      const expected = followsFailure(step) ? [0, 'not-run'] : [1, step.fails ? 'failed' : 'done'];
      expect([step.runs, outcomes.get(step)]).toEqual(expected);
    }
  }));

test('-i runs every step, and tells each one that a failure can have reached', () =>
  always(['ignore'], ({ steps, outcomes }) => {
    for (const step of steps) {
      expect(step.afterIgnoredFailure).toBe(followsFailure(step));
      expect(outcomes.get(step) === 'done').toBe(!step.fails && !followsFailure(step));
    }
  }));

test('each pool is filled to its own limit', async () => {
  const plain = ['scripts', 'network'].flatMap((pool) => Array(10).fill({ pool, turns: 5 }));
  const { steps } = await play(plain, 'stop', 3);
  const most = (name) => Math.max(...steps.flatMap(({ pool, beside }) => (pool === name ? beside : [])));
  expect([most('scripts'), most('network')]).toEqual([3, 6]);
});

test('an interrupted run starts nothing more, and blames no step', async () => {
  const controller = new AbortController();
  const options = { signal: controller.signal, onStart: () => controller.abort() };
  const { ran, failures } = await play(Array(3).fill({ pool: 'scripts', fails: true }), 'ignore', 1, options);
  expect([ran.length, failures]).toEqual([1, []]);
});
