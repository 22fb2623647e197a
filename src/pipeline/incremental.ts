import type { Build } from '../config/model.js';
import type { Job } from '../events/job.js';
import { listOf } from '../events/wording.js';
import { writesOutside } from '../inputs/archive-paths.js';
import type { RunFacts } from '../inputs/facts.js';
import { hasOldRecords, type ReleaseFacts } from '../inputs/handover.js';
import { changesBetween, FROM_NEEDS, keyOf, type Input } from '../inputs/input.js';
import { resolveBuild } from '../inputs/resolve.js';
import { quotable, readInputs, storedInputs } from '../inputs/v1.js';
import { LOCAL_IDENTITY } from '../runner/local.js';
import { keyToStore, peekReleases, restoreReleases, storeReleases, type Result } from '../stages/cached-releases.js';
import { clean } from '../stages/clean.js';
import { cleanKeepingEdits } from '../stages/hand-edits.js';
import { refreshRecords } from '../stages/record.js';
import { VERSION } from '../system/version.js';
import type { Cache } from '../workspace/cache.js';
import type { LockedProject, Project } from '../workspace/project.js';
import { SIGNATURE } from '../workspace/release-state.js';
import { type Store } from '../workspace/snapshot.js';
import { treeKey, treesOf } from '../workspace/workspace.js';
import type { Group } from './groups.js';

export interface Caches {
  readonly cache: Cache;
  readonly remote?: Store & { has(key: string, job: Job): Promise<boolean> };
}

export interface Decision {
  readonly action: 'keep' | 'restore' | 'redo';
  /** Why the release folders cannot be kept. */
  readonly reasons: readonly string[];
  /** Some input is not known yet, so a run may keep or restore after all. */
  readonly isUncertain?: true;
}

export interface ResolvedGroup extends Group {
  readonly inputs: readonly Input[];
  /** Only release folders are kept and restored. */
  readonly writesOutside: boolean;
  /** The remote executor that runs its scripts. */
  readonly executor?: string;
}

/** `identity` is that of the runner. */
export async function resolveGroup(
  project: Project,
  group: Group,
  facts: RunFacts,
  identity: string,
): Promise<ResolvedGroup> {
  const names = group.builds.map(({ name }) => name);
  const builds = await Promise.all(group.builds.map((build) => resolveBuild(project, build, facts)));
  const umask: Input = { kind: 'umask', name: '', value: quotable(process.umask().toString(8).padStart(3, '0')) };
  const inputs: Input[] = [
    { kind: 'group', name: '', value: quotable(names.join(' ')) },
    ...orderInput(group),
    { kind: 'platform', name: '', value: quotable(identity) },
    ...(group.builds.every(({ sandbox }) => sandbox) ? [] : [umask]),
    { kind: 'version', name: '', value: quotable(VERSION) },
    ...builds
      .flatMap((build) => build.inputs)
      .filter(({ kind, name }) => !FROM_NEEDS.includes(kind) || !names.includes(name)),
  ];
  return {
    ...group,
    inputs,
    writesOutside: builds.some(writesOutside),
    executor: identity === LOCAL_IDENTITY ? undefined : identity,
  };
}

/** Another build that needs one of its releases can move that release script ahead of a build script. */
function orderInput({ builds, tasks }: Group): Input[] {
  const usual = ['build', 'release'].flatMap((script) => builds.map(({ name }) => `${script} ${name}`)).join(', ');
  const order = tasks.map(({ build, script }) => `${script} ${build.name}`).join(', ');
  return order === usual ? [] : [{ kind: 'order', name: '', value: quotable(order) }];
}

/** Keep, redo, or restore if a cache has the result. It changes nothing. */
export async function decide(project: Project, group: ResolvedGroup): Promise<Decision> {
  if (group.writesOutside) return { action: 'redo', reasons: ['an archive is written outside the release folder'] };
  const reasons = await reasonsNotToKeep(project, group);
  if (reasons.length === 0) return { action: 'keep', reasons };
  const unknown = group.inputs.filter(({ value }) => value === undefined);
  if (unknown.length > 0)
    return { action: 'redo', reasons: [...new Set([...reasons, ...changesBetween([], unknown)])], isUncertain: true };
  return { action: 'restore', reasons };
}

async function reasonsNotToKeep({ workspace: { releases, root } }: Project, group: ResolvedGroup): Promise<string[]> {
  const reasons = group.builds.flatMap(({ name }) => {
    const before = releases.get(name)?.group?.inputs;
    return before ? changesBetween(readInputs(before), group.inputs) : `${name} has not been made by \`full\` here`;
  });
  for (const { name } of reasons.length === 0 ? group.builds : []) {
    const done = releases.get(name)?.done;
    if (!done) reasons.push(`the release of ${name} is gone or unfinished`);
    else if (!done.isFresh) reasons.push(`${name} was last released by a single target, or beside a failure`);
    else if ((done.madeIn ?? root) !== root)
      reasons.push(`the release of ${name} holds the path of the workspace that made it, ${done.madeIn}`);
    else if (!(await releases.isIntact(name))) reasons.push(`the release folder of ${name} has been changed`);
  }
  return [...new Set(reasons)];
}

/** What `full --incremental` would do with each group. */
export async function predictDecisions(
  job: Job,
  project: Project,
  groups: readonly Group[],
  now: RunFacts,
  identity: string,
  { cache, remote }: Caches,
): Promise<Map<Group, Decision>> {
  const decisions = new Map<Group, Decision>();
  /** What is known of each release that will not stay as it is. */
  const replaced = new Map<string, ReleaseFacts>();
  const awaited = new Set<Build>();
  const facts: RunFacts = {
    ...now,
    released: async (build) => replaced.get(build.name) ?? now.released(build),
    awaitsPrefix: ({ needs }) => needs.some((need) => awaited.has(need)),
  };
  for (const group of groups) {
    const resolved = await resolveGroup(project, group, facts, identity);
    const decision = await decide(project, resolved);
    const result = resultOf(resolved);
    const stored =
      decision.action === 'restore'
        ? await peekReleases(job, project.workspace, result, [cache, remote ?? []].flat())
        : undefined;
    decisions.set(group, decision.action === 'restore' && !stored ? { ...decision, action: 'redo' } : decision);
    for (const build of result.builds) {
      if (decision.action !== 'keep' || facts.awaitsPrefix!(build)) awaited.add(build);
      if (decision.action !== 'keep') replaced.set(build.name, stored?.get(build.name) ?? {});
      // Its files stay, but its records will be written anew.
      if (await hasOldRecords(build, facts.released))
        replaced.set(build.name, { handover: (await facts.released(build)).handover });
    }
  }
  return decisions;
}

/** Acts on a decision. Returns what it did, which is `redo` if no cache has the result after all, and a line to show. */
export async function carryOut(
  job: Job,
  project: LockedProject,
  group: ResolvedGroup,
  facts: RunFacts,
  { action, reasons }: Decision,
  { cache, remote }: Caches,
): Promise<{ action: Decision['action']; note: string }> {
  const builds = group.builds.map(({ name }) => name);
  const refresh = async (): Promise<boolean> => {
    let isAny = false;
    for (const build of resultOf(group).builds)
      isAny = (await refreshRecords(job, project, build, facts, group.executor)) || isAny;
    return isAny;
  };
  if (action === 'keep') {
    // Plain `full` would leave no signature of an earlier run.
    const signed = await Promise.all(builds.map((name) => project.workspace.releases.removeRecord(name, SIGNATURE)));
    const unsigned = '; its signature is removed, as by any run that does not make it anew with --sign';
    const isRefreshed = await refresh();
    if (isRefreshed) markFresh(project, group);
    return {
      action,
      note: `up to date${isRefreshed ? ', with new records' : ''}${signed.includes(true) ? unsigned : ''}`,
    };
  }
  for (const store of action === 'restore' ? [cache, remote ?? []].flat() : []) {
    if (!(await restoreReleases(job, project, resultOf(group), facts, store))) continue;
    await refresh();
    markFresh(project, group);
    return { action, note: `restored from ${store.name}` };
  }
  await clean(project, { trees: [], builds, isolated: [] });
  return { action: 'redo', note: `to be redone: ${listOf(reasons, 3)}` };
}

export async function discardTrees(job: Job, project: LockedProject, { builds }: Group): Promise<void> {
  const trees = builds.flatMap(treesOf).map(treeKey);
  await cleanKeepingEdits(job, project, { trees, builds: [], isolated: builds.map(({ name }) => name) });
}

export function markFresh({ workspace }: Project, { builds, inputs }: ResolvedGroup): void {
  workspace.releases.markFresh({ builds: builds.map(({ name }) => name), inputs: storedInputs(inputs) });
}

/** Puts a group's release folders in the caches. A result that was not made in this run goes only where it is missing. */
export async function publish(
  job: Job,
  project: LockedProject,
  group: ResolvedGroup,
  { cache, remote }: Caches,
  isNew: boolean,
): Promise<void> {
  if (group.writesOutside) return;
  const result = resultOf(group);
  const key = keyToStore(result, project.workspace);
  const stores: Store[] = isNew || !cache.has(key) ? [cache] : [];
  if (remote && !remote.isReadOnly && (isNew || !(await remote.has(key, job)))) stores.push(remote);
  await storeReleases(job, project, result, stores);
}

function resultOf({ name, inputs, tasks }: ResolvedGroup): Result {
  return {
    key: keyOf(inputs),
    name,
    builds: tasks.flatMap(({ build, script }) => (script === 'release' ? build : [])),
  };
}
