import type { Build, Test } from '../config/model.js';
import { taskOfTest } from '../config/tasks.js';
import { codeOf } from '../events/error.js';
import { stepName, type Job } from '../events/job.js';
import type { RunFacts } from '../inputs/facts.js';
import { withNeedsAsTheyAre, type ResolvedBuild } from '../inputs/resolve.js';
import { imageOf } from '../isolation/choose.js';
import type { Runner } from '../runner/runner.js';
import { programsToUnpack } from '../stages/tree/packed-files.js';
import { writeRecords } from '../stages/results/record.js';
import { hasFailed, noteFailure, restorePass, resultOfTest, storeResult } from '../stages/test/results.js';
import { runTest } from '../stages/test/test.js';
import type { LockedProject, Project } from '../workspace/project.js';
import type { Store } from '../workspace/snapshot.js';
import type { AddStep, Earlier, Step } from './step.js';

export interface TestPlanner {
  readonly project: Project;
  readonly facts: RunFacts;
  /** Tests run on this machine, wherever the scripts do. */
  readonly runner: Runner;
  /** Where passes are looked for and put. */
  readonly stores: readonly Store[];
  /** `test` was asked for, so a test runs even if it has passed. */
  readonly isForced: boolean;
  readonly add: AddStep;
}

/** How the steps learn of the build that they test. */
export interface Tested {
  readonly needs: readonly Step[];
  readonly after?: readonly Step[];
  /** The build as its files were made or found. Nothing in a dry run, or after a failure. */
  resolvedOf(earlier: Earlier): ResolvedBuild | undefined;
  /** In a dry run, that no test would run. */
  isSettled?(earlier: Earlier): boolean;
}

/** Adds a step for each test of a build, and last the one that writes its records. */
export function testSteps(planner: TestPlanner, build: Build, { needs, after, resolvedOf, isSettled }: Tested): Step[] {
  const { project, facts, isForced, add } = planner;
  const { releases } = project.workspace;
  const isWaiting = (earlier: Earlier): boolean => {
    const { files, done } = releases.get(build.name) ?? {};
    return resolvedOf(earlier) ? files !== undefined && (isForced || !done) : !isSettled?.(earlier);
  };
  const tests = build.tests.map((test) =>
    add({
      ...stepName('test', `${build.name} ${test.name}`),
      at: test.at,
      needs,
      after,
      pool: 'scripts',
      programs: ['bash', 'cp', ...[imageOf(test.system) ?? []].flat().flatMap(programsToUnpack)],
      log: project.workspace.log(build.name, taskOfTest(test).name),
      async skip(earlier) {
        if (!isWaiting(earlier) || earlier.afterIgnoredFailure) return '';
        const resolved = resolvedOf(earlier);
        const known = resolved && !isForced && (await resultOfTest(project, resolved, test, facts)).known;
        return known ? NOTES[known.result] : undefined;
      },
      run: (job, locked, earlier) => testOnce(job, locked, planner, resolvedOf(earlier)!, test),
    }),
  );
  const record = add({
    ...stepName('record', build.name),
    at: build.at,
    needs: [...needs, ...tests],
    isQuiet: true,
    isFinal: true,
    async run(job, locked, earlier) {
      const [resolved, { files, done } = {}] = [resolvedOf(earlier), releases.get(build.name)];
      if (resolved && files && !done && !earlier.afterIgnoredFailure)
        await writeRecords(job, locked, await withNeedsAsTheyAre(resolved, facts), facts);
    },
  });
  return [...tests, record];
}

const NOTES = { passed: 'has passed already', untested: 'could not be run here' };

async function testOnce(
  job: Job,
  project: LockedProject,
  { facts, runner, stores, isForced }: TestPlanner,
  resolved: ResolvedBuild,
  test: Test,
): Promise<string | undefined> {
  const { releases } = project.workspace;
  const { build } = resolved;
  const { key, known } = await resultOfTest(project, resolved, test, facts);
  const isInDoubt = hasFailed(project, build, key);
  const store = await restorePass(job, project, build, test, key, stores);
  if (store) return `has passed already, by ${store}`;
  try {
    const result = { key, ...(await runTest(job, project, resolved, test, runner, facts)) };
    if (isForced && (known?.result !== result.result || known.owners !== result.owners))
      await releases.withdrawRecords(build.name);
    releases.hasTested(build.name, test.name, result);
    if (result.result === 'passed') {
      noteFailure(project, build, key, false);
      await storeResult(job, project, result, stores);
    }
    if (result.owners) return 'but not its owners, which takes a range in /etc/subuid';
    return result.result === 'untested' ? NOTES.untested : result.emulator && `under ${result.emulator}`;
  } catch (error) {
    // A pass of an earlier run no longer stands, unless this one was only interrupted, or could not start.
    if (codeOf(error) === 'script-failed') {
      noteFailure(project, build, key, true);
      await releases.withdrawRecords(build.name);
      releases.hasTested(build.name, test.name, undefined);
      if (isInDoubt) await storeResult(job, project, { key, result: 'failed' }, stores);
    }
    throw error;
  }
}
