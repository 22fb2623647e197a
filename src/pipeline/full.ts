import type { Build } from '../config/model.js';
import { stepName, type Job } from '../events/job.js';
import type { RunFacts } from '../inputs/facts.js';
import { FROM_NEEDS, keyOf } from '../inputs/input.js';
import type { Input } from '../inputs/kinds.js';
import { ABSENT } from '../inputs/outputs.js';
import { readsOwnTree } from '../inputs/values.js';
import { needsShellForValues } from '../script/formula.js';
import { changedAmong } from '../stages/scripts/changed-releases.js';
import { clean, everything } from '../stages/clean.js';
import { cleanKeepingEdits } from '../stages/tree/hand-edits.js';
import { openImage } from '../stages/scripts/open.js';
import type { LockedProject, Project } from '../workspace/project.js';
import { treeKey, treesOf, treesOfSources, type Tree } from '../workspace/workspace.js';
import { decide, resolveGroup, type Decision, type ResolvedGroup } from './decision.js';
import { groupsOf, tasksOf, type Group } from './groups.js';
import { cacheResults, carryOut, discardTrees, markFresh, resolveForReuse, type Caches } from './incremental.js';
import type { LibrarySteps } from './library-steps.js';
import type { Kept, ScriptStep, ScriptSteps } from './script-steps.js';
import type { SourceSteps } from './source-steps.js';
import type { AddStep, Earlier, Gate, Step } from './step.js';

/** What the steps of `full` are made with. */
export interface FullPlanner {
  readonly project: Project;
  readonly facts: RunFacts;
  readonly runner: { readonly identity: string; readonly takesBatches?: boolean };
  /** False under `-i`. */
  readonly mayCache: boolean;
  /** Present under `--incremental`. */
  readonly caches?: Caches;
  readonly steps: readonly Step[];
  readonly add: AddStep;
  readonly sources: SourceSteps;
  readonly libraries: LibrarySteps;
  readonly scripts: ScriptSteps;
}

const AFTER_FAILURE: Decision = { action: 'redo', reasons: ['a failure before it was ignored'] };

export interface Deciding {
  readonly preview?: Step;
  readonly check: Step;
}

type CheckStep = Step<{
  readonly action: Decision['action'];
  /** Absent in a dry run. */
  readonly resolved?: ResolvedGroup;
  note?: string;
}>;

/** Adds the steps of `full`, and returns those that decide about each group. `isAll`: no build was named. */
export function planFull(
  planner: FullPlanner,
  builds: readonly Build[],
  isAll: boolean,
  order?: readonly string[],
): Map<Group, Deciding> {
  const { config } = planner.project;
  const trees = isAll ? treesOfSources(config, config.sources) : builds.flatMap(treesOf);
  const cleaned = cleanStep(planner, trees, builds, isAll);
  planner.sources.retrieveFor(trees.map(({ source }) => source));
  for (const build of builds) planner.sources.imagesOf(build);
  const groups = groupsOf(builds, order);
  if (planner.caches) return new Map(groups.map((group) => [group, incrementalSteps(planner, group, cleaned)]));

  const patched = (tree: Tree): Step => planner.sources.patch(tree, 'fresh', { needs: [cleaned] });
  trees.forEach(patched);
  const fetched = (build: Build): Step[] => planner.libraries.of(build, 'fresh', { needs: [cleaned] });
  builds.forEach(fetched);
  const checks = new Map(
    groups.map((group) => [
      group,
      checkStep(planner, group, { needs: [cleaned], after: retrieveSteps(planner, group) }),
    ]),
  );
  planner.scripts.startAfter(planner.steps);
  const scripts = new Map(groups.map((group) => [group, [] as ScriptStep[]]));
  const groupOf = new Map(groups.flatMap((group) => group.builds.map((build) => [build, group])));
  for (const task of tasksOf(builds, order)) {
    const group = groupOf.get(task.build)!;
    const needs = [checks.get(group)!, ...treesOf(task.build).map(patched), ...planner.sources.imagesOf(task.build)];
    scripts
      .get(group)!
      .push(planner.scripts.task(task, group, { needs: [...needs, ...fetched(task.build)], isFresh: true }));
  }
  for (const group of groups) keepStep(planner, group, checks.get(group)!, scripts.get(group)!);
  return new Map();
}

/** A group is checked once the releases that it needs are there, and its other steps run only if it is to be redone. */
function incrementalSteps(planner: FullPlanner, group: Group, cleaned: Step): Deciding {
  const { sources, scripts, runner } = planner;
  const trees = group.builds.flatMap(treesOf);
  const needs = [cleaned, ...retrieveSteps(planner, group), ...group.needs.map((build) => scripts.releaseOf(build)!)];
  const treeSteps = (some: readonly Tree[], gate: Gate): Step[] =>
    some.map((tree) => sources.patch(tree, 'fresh', gate));
  // If a variable reads a tree, the cache key needs fresh trees. They are not made for a group that is up to date.
  const preview = group.builds.some(readsOwnTree) ? previewStep(planner, group, needs) : undefined;
  const early = preview
    ? [
        preview,
        ...treeSteps(trees, { needs: [preview], isClosed: ({ resultOf }) => resultOf(preview)?.action === 'keep' }),
      ]
    : [];
  const check = checkStep(planner, group, { needs: [...needs, ...early], preview });
  const isClosed = (earlier: Earlier): boolean => (earlier.resultOf(check)?.action ?? 'redo') !== 'redo';
  const ready = (build: Build): Step[] => [
    check,
    ...treeSteps(treesOf(build), { needs: [check], isClosed }),
    ...planner.libraries.of(build, 'fresh', { needs: [check], isClosed }),
  ];
  const kept: Kept = {
    resolvedOf: ({ resultOf }, build) => resultOf(check)?.resolved?.resolved.find((each) => each.build === build),
    isSettled: ({ resultOf }) => ['keep', 'record'].includes(resultOf(check)?.action ?? ''),
  };
  const steps = runner.takesBatches
    ? [scripts.wholeGroup(group, { needs: group.builds.flatMap(ready), isClosed, kept })]
    : group.tasks.map((task) => scripts.task(task, group, { needs: ready(task.build), isClosed, kept, isFresh: true }));
  keepStep(planner, group, check, steps);
  return { check, preview };
}

/** Otherwise an image is unpacked only once a script needs it, which a restored build never does. */
async function openImagesForValues(
  job: Job,
  project: LockedProject,
  { builds }: Group,
  facts: RunFacts,
): Promise<void> {
  for (const build of builds.filter(({ scope }) => needsShellForValues(scope)))
    await openImage(job, project, build, facts);
}

function previewStep(
  { add, facts, runner, caches }: FullPlanner,
  group: Group,
  needs: readonly Step[],
): Step<Decision> {
  return add({
    ...stepName('look', group.name),
    at: group.builds[0]!.at,
    needs,
    isQuiet: true,
    run: async (job, project, { afterIgnoredFailure }) => {
      await openImagesForValues(job, project, group, facts);
      const decision = afterIgnoredFailure
        ? AFTER_FAILURE
        : await decide(project, await resolveForReuse(job, project, group, facts, runner.identity, caches!), facts);
      if (decision.action !== 'keep') await discardTrees(job, project, group);
      return decision;
    },
  });
}

function cleanStep(
  { add, caches }: FullPlanner,
  trees: readonly Tree[],
  builds: readonly Build[],
  isAll: boolean,
): Step {
  const [keys, names] = [new Set(trees.map(treeKey)), new Set(builds.map(({ name }) => name))];
  return add({
    ...stepName('clean', ''),
    needs: [],
    isQuiet: caches !== undefined,
    run: (job, project) => {
      const all = isAll ? everything(project) : { trees: [...keys], builds: [...names], isolated: [...names] };
      // An incremental run cleans each group that it redoes, and here only what the config no longer names.
      const unnamed = {
        trees: all.trees.filter((key) => !keys.has(key)),
        builds: all.builds.filter((name) => !names.has(name)),
        isolated: all.isolated.filter((name) => !names.has(name)),
      };
      return caches ? cleanKeepingEdits(job, project, unnamed) : clean(project, all);
    },
  });
}

function retrieveSteps({ sources }: FullPlanner, { builds }: Group): Step[] {
  return builds.flatMap((build) => [...sources.retrieveFor(build.sources), ...sources.imagesOf(build)]);
}

function checkStep(
  planner: FullPlanner,
  group: Group,
  { needs, after, preview }: Pick<Step, 'needs' | 'after'> & { preview?: Step<Decision> },
): CheckStep {
  const { facts, runner, caches } = planner;
  return planner.add({
    ...stepName('check', group.name),
    at: group.builds[0]!.at,
    needs,
    after,
    isQuiet: !caches,
    run: async (job, project, { afterIgnoredFailure, resultOf }) => {
      if (!caches) return { action: 'redo', resolved: await resolveGroup(project, group, facts, runner.identity) };
      await openImagesForValues(job, project, group, facts);
      const resolved = await resolveForReuse(job, project, group, facts, runner.identity, caches);
      // Trying to restore is how a run asks the caches.
      const previewed = preview && resultOf(preview);
      const decision =
        previewed?.action === 'keep'
          ? previewed
          : afterIgnoredFailure
            ? AFTER_FAILURE
            : await decide(project, resolved, facts);
      const done = await carryOut(job, project, resolved, facts, decision, caches);
      if (done.action === 'redo' && !preview) await discardTrees(job, project, group);
      return { ...done, resolved };
    },
  });
}

/** After a group's scripts have succeeded, notes what its files were made from, and caches them. An output may have failed. */
function keepStep(planner: FullPlanner, group: Group, check: CheckStep, scripts: readonly ScriptStep[]): void {
  const { facts, caches, mayCache, runner } = planner;
  planner.add({
    ...stepName('keep', group.name),
    needs: [check],
    after: [...scripts, ...group.builds.map((build) => planner.scripts.releaseOf(build)!)],
    isQuiet: true,
    isFinal: true,
    run: async (job, project, { afterIgnoredFailure, resultOf }) => {
      const { action, resolved: checked } = resultOf(check) ?? {};
      if (!action || !checked || afterIgnoredFailure || !mayCache) return;
      if (action !== 'redo') return cacheResults(job, project, checked, facts, caches!, action);
      const before = checked.inputs;
      const runs = scripts.flatMap((step) => resultOf(step) ?? []);
      const isBuilt = group.builds.every(({ name }) => project.workspace.releases.get(name)?.files?.isExplained);
      if (!isBuilt || !runs.every(({ mayCache }) => mayCache) || (runner.takesBatches && runs.length === 0)) return;
      if ((await changedAmong(project.workspace, group.needs)).length > 0) return;
      // A result that is half a worker's and half ours gets a key of its own, which no run looks for.
      const runners = new Set(runs.flatMap(({ results }) => results.map(({ ranOn }) => ranOn)));
      const resolved = await resolveGroup(project, group, facts, [...runners].join(', then '));
      // A plain `full` checks a group before its trees and the releases that it needs are made.
      const later = ['platform', 'sandbox', 'variable', 'packed', ...FROM_NEEDS];
      const own = (inputs: readonly Input[]): string => keyOf(inputs.filter(({ kind }) => !later.includes(kind)));
      if (own(resolved.inputs) !== own(before)) {
        const message = `a file that ${group.name} declares changed while it ran, so its result will not be reused`;
        return job.warn({ code: 'inputs-changed', message });
      }
      markFresh(project, resolved);
      // A packed folder that a script has made was no input. One that has changed in another way is not explained by the key.
      const packed = before.filter(({ kind }) => kind === 'packed');
      const isMadeHere = ({ kind, name }: Input): boolean =>
        kind === 'packed' && packed.some((each) => each.name === name && each.value === ABSENT);
      const inputs = resolved.inputs.map((input) => (isMadeHere(input) ? { ...input, value: ABSENT } : input));
      const isExplained = keyOf(inputs.filter(({ kind }) => kind === 'packed')) === keyOf(packed);
      if (caches && isExplained) await cacheResults(job, project, { ...resolved, inputs }, facts, caches, 'redo');
    },
  });
}
