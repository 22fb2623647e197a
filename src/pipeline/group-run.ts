import type { Job } from '../events/job.js';
import { listOf } from '../events/wording.js';
import { clean } from '../stages/clean.js';
import type { Group } from '../stages/groups.js';
import { inputsDigest, releaseInput, UNKNOWN, type RunFacts } from '../stages/inputs.js';
import {
  dropSignatures,
  groupInputs,
  markFresh,
  reasonsToRedo,
  restoreGroup,
  storeGroup,
  writesOutside,
  type Store,
} from '../stages/reuse.js';
import type { LockedProject, Project } from '../workspace/project.js';
import type { Cache } from '../workspace/cache.js';
import type { Inputs } from '../workspace/state.js';
import { treeKey, treesOf } from '../workspace/workspace.js';

export interface Reuse {
  readonly cache: Cache;
  readonly remote?: Store & { has(key: string, job: Job): Promise<boolean> };
}

/** What `full` knows and decides about one group, before its scripts and after them. */
export class GroupRun {
  /** Its release folders are right without its scripts. */
  isKept = false;
  private before?: Inputs;

  /** Without `reuse` the run is not incremental. `mayCache` is false under `-i`. `platform` is where the scripts run. */
  constructor(
    readonly group: Group,
    private readonly facts: RunFacts,
    private readonly reuse: Reuse | undefined,
    private readonly mayCache: boolean,
    public platform: string,
  ) {}

  /** What `check` would find, changing nothing. `redone` are the builds whose releases will be new. */
  async predict(project: Project, redone: ReadonlySet<string>): Promise<Omit<Decision, 'builds'>> {
    const unknown = this.group.needs
      .filter(({ name }) => redone.has(name))
      .map(({ name }) => [releaseInput(name), UNKNOWN] as const);
    const inputs = { ...(await this.inputs(project)), ...Object.fromEntries(unknown) };
    const reasons = await reasonsToRedo(project, this.group, inputs, this.facts);
    this.isKept = reasons.length === 0 || (this.reuse?.cache.has(inputsDigest(inputs)) ?? false);
    return { action: reasons.length === 0 ? 'keep' : this.isKept ? 'restore' : 'redo', reasons };
  }

  async check(job: Job, project: LockedProject, afterIgnoredFailure: boolean): Promise<string | undefined> {
    const { group, facts, reuse } = this;
    const inputs = (this.before = await this.inputs(project));
    if (!reuse) return undefined;
    const reasons = afterIgnoredFailure
      ? ['a failure before it was ignored']
      : await reasonsToRedo(project, group, inputs, facts);
    if (reasons.length === 0) {
      this.isKept = true;
      const wasSigned = await dropSignatures(project, group);
      await this.store(job, project, inputs, 'where missing');
      return wasSigned
        ? 'up to date; its signature is removed, as by any run that does not make it anew with --sign'
        : 'up to date';
    }
    for (const store of afterIgnoredFailure || writesOutside(project, group, facts)
      ? []
      : [reuse.cache, reuse.remote ?? []].flat()) {
      if (!(await restoreGroup(job, project, group, inputs, facts, store))) continue;
      this.isKept = true;
      await this.store(job, project, inputs, 'where missing');
      return `restored from ${store.name}`;
    }
    await clean(project, {
      trees: [...new Set(group.builds.flatMap(treesOf).map(treeKey))],
      builds: group.builds.map(({ name }) => name),
    });
    return `to be redone: ${listOf(reasons, 3)}`;
  }

  /** After every script of the group has succeeded. */
  async finish(job: Job, project: LockedProject, afterIgnoredFailure: boolean): Promise<undefined> {
    if (this.isKept || afterIgnoredFailure || !this.mayCache) return;
    const inputs = await this.inputs(project);
    // A plain `full` looks at a group before the releases that it needs are made.
    const later = new Set(['the platform', ...this.group.needs.map(({ name }) => releaseInput(name))]);
    const own = (all: Inputs): string =>
      inputsDigest(Object.fromEntries(Object.entries(all).filter(([name]) => !later.has(name))));
    if (own(inputs) !== own(this.before ?? {})) {
      job.warn({
        code: 'inputs-changed',
        message: `a file that ${this.group.name} declares changed while it ran, so its result will not be reused`,
      });
      return;
    }
    markFresh(project, this.group, inputs);
    await this.store(job, project, inputs, 'everywhere');
  }

  private inputs(project: Project): Promise<Inputs> {
    return groupInputs(project, this.group, this.facts, this.platform);
  }

  private async store(
    job: Job,
    project: LockedProject,
    inputs: Inputs,
    where: 'everywhere' | 'where missing',
  ): Promise<void> {
    if (!this.reuse || !this.mayCache || writesOutside(project, this.group, this.facts)) return;
    const { cache, remote } = this.reuse;
    const key = inputsDigest(inputs);
    const stores: Store[] = where === 'everywhere' || !cache.has(key) ? [cache] : [];
    if (remote && !remote.isReadOnly && (where === 'everywhere' || !(await remote.has(key, job)))) stores.push(remote);
    await storeGroup(job, project, this.group, inputs, stores);
  }
}

export interface Decision {
  readonly builds: readonly string[];
  readonly action: 'keep' | 'restore' | 'redo';
  readonly reasons: readonly string[];
}

/** What `full --incremental` would do with each group. */
export async function predictGroups(project: Project, groups: readonly GroupRun[]): Promise<Decision[]> {
  const redone = new Set<string>();
  const decisions: Decision[] = [];
  for (const run of groups) {
    const builds = run.group.builds.map(({ name }) => name);
    decisions.push({ builds, ...(await run.predict(project, redone)) });
    if (decisions.at(-1)!.action !== 'keep') for (const name of builds) redone.add(name);
  }
  return decisions;
}
