// Acts on what `decision.ts` says of a group, and puts its results in the caches.
import type { Build } from '../config/model.js';
import type { Job } from '../events/job.js';
import { listOf } from '../events/wording.js';
import type { RunFacts } from '../inputs/facts.js';
import { changesBetween, keyOf } from '../inputs/input.js';
import { inputsOf, readInputs, storedInputs } from '../inputs/kinds.js';
import { orAsMadeOnline } from '../inputs/offline.js';
import { withNeedsAsTheyAre, type ResolvedBuild } from '../inputs/resolve.js';
import { runsCommand } from '../inputs/values.js';
import { isolationOf } from '../isolation/choose.js';
import { keyToStore, peekFiles, restoreFiles, storeFiles, type CachedBuild } from '../stages/cache/files.js';
import { outputsFrom, storeOutputs } from '../stages/cache/outputs.js';
import { clean } from '../stages/clean.js';
import { finishAgain } from '../stages/results/finish.js';
import { hasLeftTrees } from '../stages/results/left-trees.js';
import { cleanKeepingEdits, mayBeEdited } from '../stages/tree/hand-edits.js';
import { hasBuiltTrees, restorePass, resultOfTest } from '../stages/test/results.js';
import { Cache } from '../workspace/cache.js';
import type { LockedProject, Project } from '../workspace/project.js';
import { SIGNATURE } from '../workspace/release-state.js';
import type { Store } from '../workspace/snapshot.js';
import { treeKey, treesOf } from '../workspace/workspace.js';
import {
  decide,
  decideOnKeptFiles,
  filesOfGroup,
  resolveGroup,
  type Decision,
  type ResolvedGroup,
} from './decision.js';
import type { Group } from './groups.js';

export interface Caches {
  readonly cache: Cache;
  readonly remote?: Store & { has(key: string, job: Job): Promise<boolean> };
}

export const storesOf = ({ cache, remote }: Caches): Store[] => [cache, remote ?? []].flat();

/** A group with the inputs under which the workspace and the caches are asked for it. */
export async function resolveForReuse(
  job: Job,
  project: Project,
  group: Group,
  facts: RunFacts,
  identity: string,
  caches: Caches,
): Promise<ResolvedGroup> {
  const isReusable = async (resolved: ResolvedGroup): Promise<boolean> => {
    const { action } = await decide(project, resolved, facts);
    if (action !== 'restore') return action !== 'redo';
    return (await peekFiles(job, project.workspace, filesOfGroup(resolved), storesOf(caches))) !== undefined;
  };
  return (
    (await asWithoutPrefix(job, project, group, facts, identity, caches)) ??
    orAsMadeOnline(group.builds, facts, (taken) => resolveGroup(project, group, taken, identity), isReusable)
  );
}

/**
 * A command in a variable sees the prefix, and few have a use for it. So it is first run on an empty one. If that gives
 * the very inputs that files were once made from, with their prefix, then all that a confined command can read is as it
 * was, but for the clock and the kernel, and those it has just read.
 */
async function asWithoutPrefix(
  job: Job,
  project: Project,
  group: Group,
  facts: RunFacts,
  identity: string,
  caches: Caches,
): Promise<ResolvedGroup | undefined> {
  const mayDoWithout = (build: Build): boolean => {
    const { prefix, seesWorkspace, asksForNetwork } = isolationOf(build);
    const variables = [...build.scope.variables.values()];
    return !!prefix && !seesWorkspace && !asksForNetwork && variables.some((each) => runsCommand(each, build.scope));
  };
  if (!group.builds.every(mayDoWithout)) return undefined;
  const bare = await resolveGroup(project, group, { ...facts, values: facts.values.withoutPrefix() }, identity);
  if (bare.resolved.some(({ evaluation }) => [...evaluation.values()].some(({ failure }) => failure))) return undefined;
  const isStored = ({ name }: Build): boolean => {
    const stored = project.workspace.releases.get(name)?.group?.inputs;
    return stored !== undefined && changesBetween(readInputs(stored), bare.inputs).length === 0;
  };
  if (group.builds.every(isStored)) return bare;
  return (await peekFiles(job, project.workspace, filesOfGroup(bare), storesOf(caches))) && bare;
}

/** Returns what it did, which is `redo` if the scripts have to run after all, and a line to show. */
export async function carryOut(
  job: Job,
  project: LockedProject,
  group: ResolvedGroup,
  facts: RunFacts,
  { action, reasons }: Decision,
  caches: Caches,
): Promise<{ action: Decision['action']; note: string }> {
  const { workspace } = project;
  const builds = group.builds.map(({ name }) => name);
  const downloads = group.resolved.some(({ conditions }) => conditions?.asksForNetwork)
    ? '; what its scripts download over <network> was not looked at'
    : '';
  const finishAll = async (): Promise<boolean> => {
    const { key } = filesOfGroup(group);
    for (const each of group.resolved) {
      const resolved = await withNeedsAsTheyAre(each, facts);
      if (decideOnKeptFiles(workspace, resolved, facts).action === 'keep') continue;
      const restore = outputsFrom(job, project, each.build, key, storesOf(caches));
      const trees = action === 'repack' && hasLeftTrees(workspace, group.builds, resolved) ? {} : undefined;
      // From here on its files count as made for today's archives, also if one of those fails in its turn.
      if (trees) markFresh(project, group);
      if (!(await finishAgain(job, project, resolved, facts, { restore, trees }))) return false;
      if (
        !workspace.releases.get(each.build.name)!.done &&
        !(await canBeTested(job, project, group, resolved, facts, caches))
      )
        return false;
    }
    return true;
  };
  if (action === 'restore') {
    for (const store of storesOf(caches)) {
      if (!(await restoreFiles(job, project, filesOfGroup(group), group.resolved, store))) continue;
      markFresh(project, group);
      if (await finishAll()) return { action, note: `restored from ${store.name}${downloads}` };
      break;
    }
  } else if (action !== 'redo') {
    // Plain `full` would leave no signature of an earlier run.
    const signed = await Promise.all(builds.map((name) => workspace.releases.removeRecord(name, SIGNATURE)));
    const unsigned = '; its signature is removed, as by any run that does not make it anew with --sign';
    const notes = {
      keep: 'up to date',
      record: 'up to date, with new records',
      test: `up to date, but for its tests`,
      repack: `repacked: ${listOf(reasons, 3)}`,
    };
    if (action === 'keep' || (await finishAll()))
      return { action, note: notes[action] + downloads + (signed.includes(true) ? unsigned : '') };
  }
  for (const build of group.builds) facts.madeOnline.delete(build);
  await clean(project, { trees: [], builds, isolated: [] });
  return { action: 'redo', note: `to be redone: ${listOf(reasons, 3)}` };
}

/** A test on the trees needs them as they were built, unless it has passed. So does a build of the same group need the records. */
async function canBeTested(
  job: Job,
  project: Project,
  { builds }: Group,
  resolved: ResolvedBuild,
  facts: RunFacts,
  caches: Caches,
): Promise<boolean> {
  const { build } = resolved;
  if (builds.some(({ needs }) => needs.includes(build))) return false;
  for (const test of build.tests.filter(({ installs }) => installs.length === 0)) {
    const { key, known } = await resultOfTest(project, resolved, test, facts);
    if (known ?? (await restorePass(job, project, build, test, key, storesOf(caches)))) continue;
    return (await hasBuiltTrees(project, build)) && !mayBeEdited(project, build);
  }
  return true;
}

export async function discardTrees(job: Job, project: LockedProject, { builds }: Group): Promise<void> {
  const trees = builds.flatMap(treesOf).map(treeKey);
  await cleanKeepingEdits(job, project, { trees, builds: [], isolated: builds.map(({ name }) => name) });
}

export function markFresh({ workspace }: Project, { builds, inputs }: ResolvedGroup): void {
  workspace.releases.markFresh({ builds: builds.map(({ name }) => name), inputs: storedInputs(inputs) });
}

/** The keys of what a build's outputs, and all its results, are made from. */
export function keysOfFinish({ inputs }: ResolvedBuild): { outputs: string; all: string } {
  return { outputs: keyOf(inputsOf('outputs', inputs)), all: keyOf(inputs) };
}

/** Puts a group's files and outputs in the caches. What `action` has not made anew goes only where it is missing. */
export async function cacheResults(
  job: Job,
  project: LockedProject,
  group: ResolvedGroup,
  facts: RunFacts,
  { cache, remote }: Caches,
  action: Decision['action'],
): Promise<void> {
  if (group.writesOutside) return;
  const { workspace } = project;
  const lacking = async (key: string): Promise<Store[]> => [
    ...(action === 'redo' || !cache.has(key) ? [cache] : []),
    ...(remote && !remote.isReadOnly && (action === 'redo' || !(await remote.has(key, job))) ? [remote] : []),
  ];
  const finishedOf = async (build: Build): Promise<CachedBuild['finished']> => {
    const resolved = await withNeedsAsTheyAre(
      group.resolved.find((each) => each.build === build)!,
      facts,
    );
    return (
      workspace.releases.get(build.name)?.done && { ...keysOfFinish(resolved), facts: await facts.released(build) }
    );
  };
  const files = filesOfGroup(group);
  const stores = await lacking(keyToStore(files, workspace));
  if (stores.length > 0) await storeFiles(job, project, files, stores, finishedOf);
  if (stores.length > 0 || action !== 'keep')
    for (const build of files.builds) await storeOutputs(job, workspace, build, files.key, lacking);
}
