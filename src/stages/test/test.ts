// A test runs on folders of its own, so nothing that it changes can be shipped.
import { dirname, join } from 'node:path';
import type { Test } from '../../config/model.js';
import { formatOf } from '../../config/package/relations.js';
import { sandboxEnvironment } from '../../config/sandbox-environment.js';
import { taskOfTest } from '../../config/tasks.js';
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import type { RunFacts } from '../../inputs/facts.js';
import { imageFolder } from '../../inputs/image.js';
import { resolveBuild, type ResolvedBuild } from '../../inputs/resolve.js';
import { installsOf } from '../../inputs/tests.js';
import { runsCommand } from '../../inputs/values.js';
import { isolationOf } from '../../isolation/choose.js';
import { prefixInBox, takeBackPrefix } from '../../isolation/prefix/copies.js';
import { restorePrefix } from '../../isolation/prefix/handed-on.js';
import { PREFIX_FOLDER } from '../../isolation/prefix/layers.js';
import type { View } from '../../isolation/view.js';
import { valuesOn, type Runner } from '../../runner/runner.js';
import { hiddenFailuresIn } from '../../script/hidden-failures.js';
import { copyInto, lookAt, makeFolder, writeWhole } from '../../system/files.js';
import { shownPath } from '../../system/paths.js';
import { placeEntries } from '../../system/place.js';
import { parseOrNothing, readIfThere } from '../../system/stored.js';
import { modeOf, type Entry } from '../../system/tree.js';
import type { LockedProject, Project } from '../../workspace/project.js';
import type { TestResult } from '../../workspace/state.js';
import { Workspace } from '../../workspace/workspace.js';
import { checkExit } from '../scripts/check-script.js';
import { openImage } from '../scripts/open.js';
import { emulate, type Emulation, type Obstacle } from './emulate.js';
import { foreignPackage, installFailure } from './install-failure.js';
import { install } from './install.js';
import { namesakeGuard } from './namesakes.js';
import type { PackageSystem } from './packages.js';
import { hasBuiltTrees } from './results.js';

/** The project as a test sees it: its build's box and release folder are the test's own. */
export function projectOfTest<Any extends Project>(project: Any, { name, system }: Test): Any {
  const { workspace } = project;
  const aside = { build: system.name, folder: join(workspace.tests(system.name), name) };
  return { ...project, workspace: new Workspace(workspace.root, aside) };
}

/** Where a test that installs packages keeps what its system is. */
const systemFile = ({ workspace }: Project, { name, system }: Test): string =>
  join(workspace.tests(system.name), name, 'system.json');

async function discardTest(project: LockedProject, test: Test): Promise<void> {
  const { name } = test.system;
  await takeBackPrefix(projectOfTest(project, test).workspace, name);
  await project.scratch.discard(join(project.workspace.tests(name), test.name));
}

/** Makes a test's system anew, and says how the programs there can be run. */
export async function openTest(
  job: Job,
  project: LockedProject,
  resolved: ResolvedBuild,
  test: Test,
  facts: RunFacts,
): Promise<Emulation> {
  const { workspace, scratch } = project;
  const { name, system } = test;
  const own = projectOfTest(project, test);
  const [box, release] = [own.workspace.isolated(system.name), own.workspace.release(system.name)];
  await discardTest(project, test);
  makeFolder(release);
  await openImage(job, project, system, facts);
  const viewOf = (): Promise<View> => isolationOf(system).viewOf(own, imageFolder(workspace, system, facts));
  if (test.installs.length > 0) {
    await isolationOf(system).open(job, own, taskOfTest(test));
    const view = await viewOf();
    const installs = await installsOf(resolved, test);
    const setting = { project, build: resolved.build, test, view, folder: dirname(box), installs };
    const opened =
      installs.some(({ shown }) => formatOf(shown)) &&
      (await (await import('./packages.js')).openPackages(job, setting));
    if (opened && 'obstacle' in opened) return opened;
    if (opened) {
      writeWhole(systemFile(own, test), JSON.stringify(opened.system));
      return {};
    }
    for (const each of installs) await install(job, scratch, resolved, view, each);
    return emulate(view, true);
  }
  if (!(await hasBuiltTrees(project, resolved.build)))
    throw new BuildError(
      'not-prepared',
      `the test ${name} runs on the trees of ${system.name} as they were built, and those are not here`,
      {
        hint: `run \`buildcreator full ${system.name}\``,
      },
    );
  await copyInto(job, [`${workspace.isolated(system.name)}/.`], makeFolder(box));
  const prefix = prefixInBox(own.workspace, system.name);
  if (isolationOf(system).prefix && !lookAt(prefix)) await restorePrefix(workspace, resolved.build, prefix);
  const isOwn = ({ path }: Entry): boolean => !isolationOf(system).prefix || path.split('/')[0] !== PREFIX_FOLDER;
  await placeEntries(workspace.releases.without(system.name, ['records']).filter(isOwn), release, modeOf);
  return emulate(await viewOf(), false);
}

/** A value whose command the build has run keeps that result, since the test may have no tree to run it on. */
export async function resolveTest(
  job: Job,
  own: Project,
  resolved: ResolvedBuild,
  test: Test,
  runner: Runner,
  facts: RunFacts,
): Promise<ResolvedBuild & { guard?: string }> {
  const { scope } = resolved.build;
  const given = [...resolved.evaluation].filter(([name]) => runsCommand(scope.variables.get(name)!, scope));
  const system = await resolveBuild(
    own,
    test.system,
    { ...facts, values: valuesOn(runner, job, own, new Map(given)) },
    'script',
  );
  const stored = parseOrNothing(readIfThere(systemFile(own, test))) as PackageSystem | undefined;
  if (!stored) return system;
  // As for a customer, nothing leads to the prefix but what the package has set up.
  const { callerEnv } = isolationOf(test.system);
  const env = { ...sandboxEnvironment(callerEnv, undefined), ...stored.env };
  return { ...system, ownRoot: stored.ownRoot, guard: stored.guard, places: { ...system.places, env } };
}

/** Throws if the test fails, and then leaves its folder. */
export async function runTest(
  job: Job,
  project: LockedProject,
  resolved: ResolvedBuild,
  test: Test,
  runner: Runner,
  facts: RunFacts,
): Promise<Omit<TestResult, 'key'>> {
  const { config, workspace } = project;
  const [task, own] = [taskOfTest(test), projectOfTest(project, test)];
  const { name } = test.system;
  const folder = join(workspace.tests(name), test.name);
  const untested = async ({ why, hint }: Obstacle): Promise<Omit<TestResult, 'key'>> => {
    job.warn({ code: 'not-tested', message: `${task.title} could not be run: ${why}`, at: test.at, hint });
    await discardTest(project, test);
    return { result: 'untested' };
  };
  const { emulator, obstacle } = await openTest(job, project, resolved, test, facts);
  if (obstacle) return untested(obstacle);
  workspace.testLogs.set(name, [...new Set([...(workspace.testLogs.get(name) ?? []), task.name])]);
  for (const warning of hiddenFailuresIn(test.system.scripts.build!)) job.warn(warning);
  const system = await resolveTest(job, own, resolved, test, runner, facts);
  const { ownRoot } = system;
  const guard =
    test.installs.length > 0 && !ownRoot ? await namesakeGuard(project, resolved.build, system) : system.guard;
  const tasks = [{ ...system, ...task, needs: [], guard }];
  const shell = `\`buildcreator shell ${name} --test ${test.name}\` opens its system`;
  const left = ownRoot?.hasOwners ? shell : `what it left is in ${shownPath(config.cwd, folder)}; ${shell}`;
  const hasOneUser = ownRoot && !ownRoot.hasOwners;
  for await (const { task: ran, exit } of runner.run(job, own, { tasks, group: [], isLast: true })) {
    isolationOf(test.system).close(own.workspace);
    const refusal = exit!.notes.find(({ kind }) => kind === 'install');
    if (refusal) {
      const installs = await installsOf(resolved, test);
      if (refusal.piece === 'foreign')
        return untested(foreignPackage(installs[Number(refusal.subject)]!.shown, refusal.text));
      throw installFailure(refusal, installs, exit!.tail, shell);
    }
    checkExit(own, ran, exit!, hasOneUser ? `${ONE_USER}; ${left}` : left);
  }
  await discardTest(project, test);
  return { result: 'passed', emulator, owners: hasOneUser ? 'untested' : undefined };
}

const ONE_USER = 'its system has only one user, since more take newuidmap and a range in /etc/subuid and /etc/subgid';
