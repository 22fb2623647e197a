import { basename } from 'node:path';
import type { Build, Source } from '../config/model.js';
import { stepName } from '../events/job.js';
import { lockedPin, lockFileOf, lockText, remoteLocations, writeLock, type Lock } from '../records/lock-file.js';
import { clean, covered, distclean, everything, removeEmptyFolders } from '../stages/clean.js';
import { groupsOf, tasksOf, withDependencies, type Group } from '../stages/groups.js';
import type { RunFacts } from '../stages/inputs.js';
import type { RetrieveOptions } from '../stages/retrieve.js';
import { LOCAL_PLATFORM } from '../stages/reuse.js';
import type { Project } from '../workspace/project.js';
import { treeKey, treesOf, treesOfSources, type Tree } from '../workspace/workspace.js';
import { GroupRun, type Reuse } from './group-run.js';
import { chosen } from './names.js';
import type { Target } from './request.js';
import { ScriptSteps } from './script-steps.js';
import { SourceSteps } from './source-steps.js';
import type { Step } from './step.js';

/** Runs a group's scripts somewhere else. */
export interface Executor {
  readonly platform: string;
  stepFor(run: GroupRun, facts: RunFacts, needs: readonly Step[]): Step;
}

export interface PlanOptions {
  readonly target: Target;
  readonly names: readonly string[];
  readonly lock?: Lock;
  readonly retrieve: RetrieveOptions;
  readonly ignoreErrors: boolean;
  readonly isSerial: boolean;
  readonly treesOnly?: boolean;
  readonly sign?: string;
  readonly reuse?: Reuse;
  readonly executor?: Executor;
}

/** Turns a request into steps. Each comes after those that it waits for. */
export class Plan {
  readonly steps: Step[] = [];
  readonly groups: GroupRun[] = [];
  /** For each build that is released, the step after which its release is there. */
  readonly releases = new Map<Build, Step>();
  private readonly sources: SourceSteps;
  private readonly scripts: ScriptSteps;

  constructor(
    private readonly project: Project,
    private readonly facts: RunFacts,
    private readonly options: PlanOptions,
  ) {
    const add = (step: Step): Step => this.add(step);
    const { target, names } = options;
    this.sources = new SourceSteps(
      project,
      facts,
      options.lock,
      { ...options.retrieve, goOn: options.ignoreErrors },
      add,
    );
    this.scripts = new ScriptSteps(project, facts, options.isSerial, add);
    const { sources, builds } = project.config;
    if (target === 'clean' || target === 'distclean') this.clean(target);
    else if (target === 'retrieve' || target === 'update' || target === 'lock') this.retrieve(target);
    else if (target === 'prepare')
      for (const tree of treesOfSources(project.config, chosen(sources, names))) this.sources.prepare(tree, 'fresh');
    else if (target === 'patch')
      for (const tree of treesOfSources(project.config, chosen(sources, names))) this.sources.patch(tree, 'renew');
    else if (target === 'full') this.full(withDependencies(project.config, chosen(builds, names)));
    else this.single(target, chosen(builds, names));
    if (options.sign !== undefined) this.sign(options.sign);
  }

  private add(step: Step): Step {
    this.steps.push(step);
    return step;
  }

  private clean(target: 'clean' | 'distclean'): void {
    const { names } = this.options;
    this.add({
      ...stepName(target, names.join(' ')),
      needs: [],
      run: async (_, project) => {
        await (target === 'clean'
          ? clean(project, covered(project, names))
          : distclean(project, covered(project, names), names.length === 0));
        removeEmptyFolders(project);
        return undefined;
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
    if (target === 'retrieve' || (target === 'update' && !lock)) return;
    const fetched = new Set(locations);
    this.add({
      ...stepName('lock', basename(lockFileOf(config))),
      needs,
      run: (_job, _site, afterIgnoredFailure) => {
        if (afterIgnoredFailure) return Promise.resolve('left as it was, since a failure was ignored');
        const text = lockText(config, lock, (location) =>
          fetched.has(location) ? this.facts.retrieved(location)?.pin : lockedPin(lock, location),
        );
        return Promise.resolve(writeLock(config, text) ? 'written' : 'unchanged');
      },
    });
  }

  private single(target: 'build' | 'release', asked: readonly Build[]): void {
    const builds = withDependencies(this.project.config, asked);
    const needed = new Set(builds.flatMap((build) => build.builds.map(({ text }) => text)));
    const trees = new Map(
      builds.map((build) => [build, treesOf(build).map((tree) => this.sources.patch(tree, 'as-is'))]),
    );
    if (this.options.treesOnly) return;
    const groupOf = groupsByBuild(groupsOf(builds));
    this.scripts.startAfter(this.steps);
    for (const task of tasksOf(builds)) {
      const { build, script } = task;
      const isAsked = script === target && asked.includes(build);
      if (script === 'release' && !isAsked && !needed.has(build.name)) continue;
      const step = this.scripts.task(task, groupOf.get(build)!, {
        needs: trees.get(build)!,
        isFresh: false,
        isImplied: !isAsked,
      });
      if (script === 'release' && isAsked) this.releases.set(build, step);
    }
  }

  private full(builds: readonly Build[]): void {
    const { project, facts } = this;
    const { names, reuse, executor, ignoreErrors } = this.options;
    const isAll = names.length === 0;
    const trees = isAll ? treesOfSources(project.config, project.config.sources) : builds.flatMap(treesOf);
    const cleaned = this.add({
      ...stepName('clean', ''),
      needs: [],
      isQuiet: reuse !== undefined,
      run: async (_, project) => {
        const [keys, buildNames] = [new Set(trees.map(treeKey)), new Set(builds.map(({ name }) => name))];
        const all = isAll ? everything(project) : { trees: [...keys], builds: [...buildNames] };
        // An incremental run cleans each group that it redoes, and here only what the config no longer names.
        await clean(
          project,
          reuse
            ? {
                trees: all.trees.filter((key) => !keys.has(key)),
                builds: all.builds.filter((name) => !buildNames.has(name)),
              }
            : all,
        );
        return undefined;
      },
    });
    const retrieved = (sources: readonly Source[]): Step[] =>
      [...new Set(sources)]
        .flatMap((source) => [source, ...source.patchSets])
        .map((location) => this.sources.retrieve(location));
    retrieved(trees.map(({ source }) => source));
    this.groups.push(
      ...groupsOf(builds).map(
        (group) => new GroupRun(group, facts, reuse, !ignoreErrors, executor?.platform ?? LOCAL_PLATFORM),
      ),
    );
    const checkOf = (run: GroupRun, needs: readonly Step[], after: readonly Step[] = []): Step =>
      this.add({
        ...stepName('check', run.group.name),
        at: run.group.builds[0]!.at,
        needs,
        after,
        isQuiet: !reuse,
        run: (job, project, afterIgnoredFailure) => run.check(job, project, afterIgnoredFailure),
      });
    const finishOf = (run: GroupRun, needs: readonly Step[]): Step =>
      this.add({
        ...stepName('keep', run.group.name),
        needs,
        isQuiet: true,
        run: (job, project, afterIgnoredFailure) => run.finish(job, project, afterIgnoredFailure),
      });
    const sourcesOf = ({ group }: GroupRun): Source[] => group.builds.flatMap(({ sources }) => sources);

    if (reuse) {
      for (const run of this.groups) {
        const check = checkOf(run, [
          cleaned,
          ...retrieved(sourcesOf(run)),
          ...run.group.needs.map((build) => this.releases.get(build)!),
        ]);
        const gate = { needs: [check], isClosed: () => run.isKept };
        const ready = (build: Build): Step[] => [
          check,
          ...treesOf(build).map((tree) => this.sources.patch(tree, 'fresh', gate)),
        ];
        const scripts = executor
          ? [this.add(executor.stepFor(run, facts, run.group.builds.flatMap(ready)))]
          : run.group.tasks.map((task) =>
              this.scripts.task(task, run.group, { ...gate, needs: ready(task.build), isFresh: true }),
            );
        finishOf(run, scripts);
        for (const build of run.group.builds)
          this.releases.set(build, this.scripts.releaseOf(build.name) ?? scripts[0]!);
      }
      return;
    }
    const patched = (tree: Tree): Step => this.sources.patch(tree, 'fresh', { needs: [cleaned] });
    trees.forEach(patched);
    const checks = new Map(this.groups.map((run) => [run.group, checkOf(run, [cleaned], retrieved(sourcesOf(run)))]));
    const groupOf = groupsByBuild(checks.keys());
    this.scripts.startAfter(this.steps);
    for (const task of tasksOf(builds)) {
      const group = groupOf.get(task.build)!;
      const step = this.scripts.task(task, group, {
        needs: [checks.get(group)!, ...treesOf(task.build).map(patched)],
        isFresh: true,
      });
      if (task.script === 'release') this.releases.set(task.build, step);
    }
    for (const run of this.groups)
      finishOf(
        run,
        run.group.builds.map((build) => this.releases.get(build)!),
      );
  }

  /** Last of all, so that no script and no cache sees a signature. */
  private sign(key: string): void {
    let last = this.add({
      ...stepName('wait', ''),
      needs: [],
      after: [...this.steps],
      isQuiet: true,
      run: () => Promise.resolve(undefined),
    });
    for (const [build, released] of this.releases) {
      last = this.add({
        ...stepName('sign', build.name),
        at: build.at,
        needs: [released],
        after: [last],
        programs: ['gpg'],
        run: async (job, project) => {
          await (
            await import('../stages/release.js')
          ).signRelease(job, project, build, key, this.options.retrieve.terminal);
          return undefined;
        },
      });
    }
  }
}

function groupsByBuild(groups: Iterable<Group>): Map<Build, Group> {
  return new Map([...groups].flatMap((group) => group.builds.map((build) => [build, group] as const)));
}
