// What is known of a build's tests without running them.
import { join } from 'node:path';
import { is } from 'valibot';
import type { Build, Test } from '../../config/model.js';
import type { Job } from '../../events/job.js';
import type { RunFacts } from '../../inputs/facts.js';
import { originOf } from '../../inputs/pristine.js';
import type { ResolvedBuild } from '../../inputs/resolve.js';
import { ranOnTheseTrees } from '../../inputs/succeeded.js';
import { installsOf, keyOfTest } from '../../inputs/tests.js';
import { imageOf, isolationOf } from '../../isolation/choose.js';
import type { ManifestTest } from '../../records/manifest.js';
import { describeSource } from '../../records/source.js';
import { writeWhole } from '../../system/files.js';
import { sha256 } from '../../system/hash.js';
import { parseOrNothing } from '../../system/stored.js';
import { entryAt } from '../../system/tree.js';
import type { LockedProject, Project } from '../../workspace/project.js';
import { snapshotOf, type Store } from '../../workspace/snapshot.js';
import { TEST_RESULT } from '../../workspace/state-schemas.js';
import type { TestResult } from '../../workspace/state.js';
import { orWarn } from '../cache/stores.js';

const FILE = 'result.json';

/** The test's key, and its result if the workspace has one for that. */
export async function resultOfTest(
  { config, workspace }: Project,
  resolved: ResolvedBuild,
  test: Test,
  facts: RunFacts,
): Promise<{ key: string; known?: TestResult }> {
  const { files, tests = {} } = workspace.releases.get(resolved.build.name)!;
  const key = await keyOfTest(config, resolved, test, files!, facts);
  return {
    key,
    known: Object.hasOwn(tests, test.name) && tests[test.name]!.key === key ? tests[test.name] : undefined,
  };
}

/** The tests as the manifest gives them. Nothing while one has yet to pass. */
export async function describeTests(
  project: Project,
  resolved: ResolvedBuild,
  facts: RunFacts,
): Promise<ManifestTest[] | undefined> {
  const tests: ManifestTest[] = [];
  for (const test of resolved.build.tests) {
    const { name, installs, system } = test;
    const hasResult = facts.tests !== 'skip' && project.workspace.releases.get(resolved.build.name)?.tests?.[name];
    const known = hasResult && (await resultOfTest(project, resolved, test, facts)).known;
    if (!known && facts.tests === 'run') return undefined;
    const script = sha256(system.scripts.build!.written);
    const image = installs.length > 0 && imageOf(system) !== imageOf(resolved.build) ? imageOf(system) : undefined;
    const installed = known
      ? (await installsOf(resolved, test)).map(({ shown, sha256 }) => ({ path: shown, sha256 }))
      : [];
    tests.push({
      name,
      result: known ? known.result : 'skipped',
      script,
      installed: installed.length > 0 ? installed : undefined,
      image:
        known && image
          ? describeSource(project.config, image, { origin: originOf(facts.retrieved(image)!), applied: [] })
          : undefined,
      emulator: known ? known.emulator : undefined,
      owners: known ? known.owners : undefined,
    });
  }
  return tests;
}

/** Takes a pass from the first of these stores that has one, and names that store. A failure here outweighs any. */
export async function restorePass(
  job: Job,
  project: Project,
  build: Build,
  { name }: Test,
  key: string,
  stores: readonly Store[],
): Promise<string | undefined> {
  if (hasFailed(project, build, key)) return undefined;
  for (const store of stores) {
    const found = await orWarn(job, `the test ${name} could not be looked up in ${store.name}`, () =>
      store.peek(key, FILE, job),
    );
    const result = parseOrNothing(found?.text);
    if (!is(TEST_RESULT, result) || result.key !== key) continue;
    project.workspace.releases.hasTested(build.name, name, result);
    return store.name;
  }
  return undefined;
}

export const hasFailed = ({ workspace }: Project, { name }: Build, key: string): boolean =>
  workspace.failedTests.get(name)?.includes(key) ?? false;

export function noteFailure(project: LockedProject, build: Build, key: string, isFailure: boolean): void {
  const { failedTests } = project.workspace;
  if (hasFailed(project, build, key) === isFailure) return;
  const others = (failedTests.get(build.name) ?? []).filter((each) => each !== key);
  failedTests.set(build.name, isFailure ? [...others, key] : others);
}

/** A failure takes the place of a pass, and is read as no result. */
export async function storeResult(
  job: Job,
  { scratch }: LockedProject,
  result: TestResult | { key: string; result: 'failed' },
  stores: readonly Store[],
): Promise<void> {
  const file = join(scratch.folder(), FILE);
  writeWhole(file, JSON.stringify(result));
  for (const store of stores.filter(({ isReadOnly }) => !isReadOnly))
    await orWarn(job, `a test's result could not be put in ${store.name}`, async () =>
      store.store(result.key, (await snapshotOf([entryAt(file, FILE)]))!, () => file, job),
    );
}

/** Whether a test could run on the trees: they are those that the build's files came from, and its box is whole. */
export async function hasBuiltTrees({ workspace }: Project, build: Build): Promise<boolean> {
  const { files } = workspace.releases.get(build.name) ?? {};
  return files?.trees !== undefined && ranOnTheseTrees(files, workspace, build) && isolationOf(build).isOpen(workspace);
}
