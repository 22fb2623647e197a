import { basename } from 'node:path';
import type { Build, ScriptName, Test } from '../config/model.js';
import { hasLibraries } from '../config/prefetch.js';
import { stepName } from '../events/job.js';
import type { RunFacts } from '../inputs/facts.js';
import { isolationOf } from '../isolation/choose.js';
import {
  entryOf,
  lockedPin,
  lockFileOf,
  lockText,
  remoteLocations,
  writeLock,
  type Lock,
} from '../records/lock-file.js';
import type { Runner } from '../runner/runner.js';
import { clean, covered, distclean, removeLeftovers } from '../stages/clean.js';
import type { PrefetchOptions } from '../stages/libraries/obtain.js';
import { signRelease } from '../stages/results/sign.js';
import type { RetrieveOptions } from '../stages/retrieve/retrieve.js';
import { withdrawChanged } from '../stages/scripts/changed-releases.js';
import { openForShell } from '../stages/scripts/open.js';
import type { OnFailure } from '../stages/scripts/run-scripts.js';
import { openTest } from '../stages/test/test.js';
import type { Project } from '../workspace/project.js';
import { treesOf, treesOfSources } from '../workspace/workspace.js';
import { planFull, type Deciding } from './full.js';
import { groupsOf, tasksOf, withDependencies, type Group } from './groups.js';
import { storesOf, type Caches } from './incremental.js';
import { LibrarySteps } from './library-steps.js';
import { chosen } from './names.js';
import { pinSteps } from './pin-steps.js';
import type { Target } from './request.js';
import { ScriptSteps } from './script-steps.js';
import { SourceSteps } from './source-steps.js';
import type { AddStep, Earlier, Step } from './step.js';
import { testSteps, type TestPlanner } from './test-steps.js';
import { readyForTests, releaseToTest } from './test-target.js';

export interface PlanOptions {
  readonly target: Target;
  readonly names: readonly string[];
  readonly lock?: Lock;
  readonly retrieve: RetrieveOptions;
  readonly onFailure: OnFailure;
  readonly isSerial: (build: Build) => boolean;
  /** With a test, its system is made. */
  readonly forShell?: { readonly test?: Test };
  readonly order?: readonly string[];
  readonly sign?: string;
  readonly caches?: Caches;
  readonly runner: Runner;
  readonly local: Runner;
  readonly prefetch: PrefetchOptions;
  readonly isLocked: boolean;
  /** For the run that `lock` makes in a workspace aside. */
  factsAside(aside: Project): RunFacts;
  readonly retrievedBy?: SourceSteps;
}

/** Turns a request into steps. Each comes after those that it waits for. */
export class Plan {
  readonly steps: Step[] = [];
  /** For `full --incremental`, the steps that decide about each group. */
  readonly checks: ReadonlyMap<Group, Deciding> = new Map();
  /** For each build whose release was asked for, the step after which that is there. */
  readonly releases: ReadonlyMap<Build, Step>;
  private readonly sources: SourceSteps;
  private readonly libraries: LibrarySteps;
  private readonly scripts: ScriptSteps;
  private readonly add: AddStep = (step) => (this.steps.push(step), step);

  constructor(
    private readonly project: Project,
    private readonly facts: RunFacts,
    private readonly options: PlanOptions,
  ) {
    const { target, names, lock, runner, caches, onFailure } = options;
    const ignoreErrors = onFailure === 'ignore';
    const { config } = project;
    const { add, steps } = this;
    const sources = (this.sources = new SourceSteps(
      project,
      facts,
      lock,
      { ...options.retrieve, goOn: ignoreErrors },
      add,
      options.retrievedBy,
    ));
    const libraries = (this.libraries = new LibrarySteps(project, sources, options.prefetch, add));
    const stores = caches && !ignoreErrors ? storesOf(caches) : [];
    const testPlanner = { project, facts, add, stores, runner: options.local, isForced: target === 'test' };
    const scripts = (this.scripts = new ScriptSteps(project, facts, runner, options, add, testPlanner));
    const trees = treesOfSources(config, chosen(config.sources, names));
    const asked = chosen(config.builds, names);
    const builds = target === 'full' ? withDependencies(config, asked) : asked;
    if (target === 'clean' || target === 'distclean') this.clean(target);
    else if (target === 'retrieve' || target === 'update' || target === 'lock') this.retrieve(target);
    else if (target === 'prepare') for (const tree of trees) sources.prepare(tree, 'fresh');
    else if (target === 'patch') for (const tree of trees) sources.patch(tree, 'renew');
    else if (target === 'test') this.test(testPlanner, asked);
    else if (target === 'full') {
      const planner = {
        project,
        facts,
        runner,
        caches,
        mayCache: !ignoreErrors,
        steps,
        add,
        sources,
        libraries,
        scripts,
      };
      this.checks = planFull(planner, builds, names.length === 0, options.order);
    } else this.single(target, asked);
    const released = target === 'build' ? [] : builds.filter((build) => scripts.releaseOf(build));
    const order = new Map(steps.map((step, index) => [step, index]));
    this.releases = new Map(
      released
        .map((build) => [build, scripts.releaseOf(build)!] as const)
        .sort(([, a], [, b]) => order.get(a)! - order.get(b)!),
    );
    if (scripts.steps.length > 0) this.recheck();
    if (options.sign !== undefined) this.sign(options.sign);
  }

  private clean(target: 'clean' | 'distclean'): void {
    const { names } = this.options;
    this.add({
      ...stepName(target, names.join(' ')),
      needs: [],
      run: async (_, project) => {
        const removal = covered(project, names);
        await (target === 'clean' ? clean(project, removal) : distclean(project, removal, names.length === 0));
        await removeLeftovers(project);
      },
    });
  }

  private retrieve(target: 'retrieve' | 'update' | 'lock'): void {
    const { config } = this.project;
    const { names, lock } = this.options;
    const locations =
      target === 'lock' ? remoteLocations(config) : chosen([...config.sources, ...config.patchSets], names);
    const needs = locations.map((location) =>
      this.sources.retrieve(location, target === 'update' ? target : 'retrieve'),
    );
    if (target === 'retrieve')
      for (const source of chosen(config.sources, names).filter(hasLibraries)) this.libraries.step(source);
    if (target === 'retrieve' || (target === 'update' && !lock)) return;
    const fetched = new Set(locations);
    const pinned = target === 'lock' ? this.pinLibraries() : undefined;
    this.add({
      ...stepName('lock', basename(lockFileOf(config))),
      needs: [...needs, ...(pinned ? [pinned] : [])],
      run: (_job, _project, { afterIgnoredFailure, resultOf }) => {
        if (afterIgnoredFailure) return Promise.resolve('left as it was, since a failure was ignored');
        const text = lockText(
          config,
          lock,
          (location) =>
            fetched.has(location)
              ? this.facts.retrieved(location)
              : lockedPin(lock, location) && entryOf(lock, location),
          pinned && resultOf(pinned),
        );
        return Promise.resolve(writeLock(config, text) ? 'written' : 'unchanged');
      },
    });
  }

  private pinLibraries(): ReturnType<typeof pinSteps> {
    const { options, sources } = this;
    return pinSteps(this.project, sources, options, this.add, (aside, builds, mavenMirrorOf) => {
      const facts = { ...options.factsAside(aside), mavenMirrorOf };
      const [names, prefetch] = [builds.map(({ name }) => name), { ...options.prefetch, isLocking: true }];
      return new Plan(aside, facts, { ...options, target: 'full', names, prefetch, retrievedBy: sources }).steps;
    });
  }

  /** With no name, a build that has no test gets new records too, since those of a build under it may change. */
  private test(planner: TestPlanner, asked: readonly Build[]): void {
    const { forShell, names } = this.options;
    const last = new Map<Build, Step>();
    for (const { build } of tasksOf(asked).filter((task) => task.endsBuild && asked.includes(task.build))) {
      const isAbove = names.length === 0 && build.needs.some((need) => last.has(need));
      if (build.tests.length === 0 && !(isAbove && this.project.workspace.releases.get(build.name)?.done)) continue;
      const retrieved = [...this.sources.retrieveFor(build.sources), ...this.sources.imagesOf(build)];
      const opened = this.add({
        ...stepName('check', build.name),
        at: build.at,
        needs: [...retrieved, ...build.needs.flatMap((need) => last.get(need) ?? [])],
        isQuiet: true,
        run: async (job, project) => {
          const resolved = await releaseToTest(job, project, build, this.facts);
          if (forShell) await openTest(job, project, resolved, forShell.test!, this.facts);
          else await readyForTests(job, project, resolved, this.facts);
          return resolved;
        },
      });
      const tested = { needs: [opened], resolvedOf: ({ resultOf }: Earlier) => resultOf(opened) };
      if (!forShell) last.set(build, testSteps(planner, build, tested).at(-1)!);
    }
  }

  private single(target: ScriptName, asked: readonly Build[]): void {
    const builds = withDependencies(this.project.config, asked);
    const needed = new Set(builds.flatMap((build) => build.needs));
    const trees = new Map(
      builds.map((build) => [
        build,
        [
          ...treesOf(build).map((tree) => this.sources.patch(tree, 'as-is')),
          ...this.sources.imagesOf(build),
          ...this.libraries.of(build, 'as-is'),
        ],
      ]),
    );
    if (this.options.forShell) {
      const run: Step['run'] = (job, project) => openForShell(job, project, asked[0]!, this.facts);
      return void this.add({
        ...stepName('open', asked[0]!.name),
        needs: [],
        after: [...this.steps],
        isQuiet: true,
        run,
      });
    }
    const groupOf = new Map(groupsOf(builds).flatMap((group) => group.builds.map((build) => [build, group])));
    this.scripts.startAfter(this.steps);
    for (const task of tasksOf(builds)) {
      const { build, name, endsBuild } = task;
      const isAsked = name === target && asked.includes(build);
      if (endsBuild && !isAsked && !needed.has(build)) continue;
      this.scripts.task(task, groupOf.get(build)!, { needs: trees.get(build)!, isFresh: false, isImplied: !isAsked });
    }
  }

  /** A later script that is not confined can change an earlier release. */
  private recheck(): void {
    const { steps } = this.scripts;
    const builds = this.project.config.builds.filter((build) => this.scripts.releaseOf(build));
    if (!builds.some((build) => isolationOf(build).seesWorkspace)) return;
    this.add({
      ...stepName('recheck', ''),
      needs: [],
      after: [...this.steps],
      isQuiet: true,
      isFinal: true,
      skip: ({ resultOf }) => (steps.some((step) => resultOf(step) ?? false) ? undefined : ''),
      run: (job, { workspace }) => withdrawChanged(job, workspace, builds),
    });
  }

  /** Last of all, so that no script and no cache sees a signature. */
  private sign(key: string): void {
    const after = [...this.steps];
    let last: Step = this.add({
      ...stepName('wait', ''),
      needs: [],
      after,
      isQuiet: true,
      run: () => Promise.resolve(),
    });
    for (const [build, released] of this.releases) {
      last = this.add({
        ...stepName('sign', build.name),
        at: build.at,
        needs: [released],
        after: [last],
        programs: ['gpg'],
        run: (job, { workspace }) => signRelease(job, workspace, build, key, this.options.retrieve.terminal),
      });
    }
  }
}
