import type { Job } from '../events/job.js';
import { listOf } from '../events/wording.js';
import { clean } from '../stages/clean.js';
import type { Group } from '../stages/groups.js';
import { inputsDigest, releaseInput, UNKNOWN, type Knowledge } from '../stages/inputs.js';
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
import type { Site, View } from '../stages/site.js';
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

  /** Without `reuse` the run is not incremental. `mayVouch` is false under `-i`. `platform` is where the scripts run. */
  constructor(
    readonly group: Group,
    private readonly known: Knowledge,
    private readonly reuse: Reuse | undefined,
    private readonly mayVouch: boolean,
    public platform: string,
  ) {}

  /** What `check` would find, changing nothing. `redone` are the builds whose releases will be new. */
  async foresee(view: View, redone: ReadonlySet<string>): Promise<Omit<Outlook, 'builds'>> {
    const unknown = this.group.needs
      .filter(({ name }) => redone.has(name))
      .map(({ name }) => [releaseInput(name), UNKNOWN] as const);
    const inputs = { ...(await this.inputs(view)), ...Object.fromEntries(unknown) };
    const reasons = await reasonsToRedo(view, this.group, inputs, this.known);
    this.isKept = reasons.length === 0 || (this.reuse?.cache.has(inputsDigest(inputs)) ?? false);
    return { action: reasons.length === 0 ? 'keep' : this.isKept ? 'restore' : 'redo', reasons };
  }

  async check(job: Job, site: Site, isTainted: boolean): Promise<string | undefined> {
    const { group, known, reuse } = this;
    const inputs = (this.before = await this.inputs(site));
    if (!reuse) return undefined;
    const reasons = isTainted ? ['a failure before it was ignored'] : await reasonsToRedo(site, group, inputs, known);
    if (reasons.length === 0) {
      this.isKept = true;
      const wasSigned = await dropSignatures(site, group);
      await this.store(job, site, inputs, 'where missing');
      return wasSigned
        ? 'up to date; its signature is removed, as by any run that does not make it anew with --sign'
        : 'up to date';
    }
    for (const store of isTainted || writesOutside(site, group, known)
      ? []
      : [reuse.cache, reuse.remote ?? []].flat()) {
      if (!(await restoreGroup(job, site, group, inputs, known, store))) continue;
      this.isKept = true;
      await this.store(job, site, inputs, 'where missing');
      return `restored from ${store.name}`;
    }
    await clean(site, {
      trees: [...new Set(group.builds.flatMap(treesOf).map(treeKey))],
      builds: group.builds.map(({ name }) => name),
    });
    return `to be redone: ${listOf(reasons, 3)}`;
  }

  /** After every script of the group has succeeded. */
  async finish(job: Job, site: Site, isTainted: boolean): Promise<undefined> {
    if (this.isKept || isTainted || !this.mayVouch) return;
    const inputs = await this.inputs(site);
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
    markFresh(site, this.group, inputs);
    await this.store(job, site, inputs, 'everywhere');
  }

  private inputs(view: View): Promise<Inputs> {
    return groupInputs(view, this.group, this.known, this.platform);
  }

  private async store(job: Job, site: Site, inputs: Inputs, where: 'everywhere' | 'where missing'): Promise<void> {
    if (!this.reuse || !this.mayVouch || writesOutside(site, this.group, this.known)) return;
    const { cache, remote } = this.reuse;
    const key = inputsDigest(inputs);
    const stores: Store[] = where === 'everywhere' || !cache.has(key) ? [cache] : [];
    if (remote && !remote.isReadOnly && (where === 'everywhere' || !(await remote.has(key, job)))) stores.push(remote);
    await storeGroup(job, site, this.group, inputs, stores);
  }
}

export interface Outlook {
  readonly builds: readonly string[];
  readonly action: 'keep' | 'restore' | 'redo';
  readonly reasons: readonly string[];
}

/** What `full --incremental` would do with each group. */
export async function foreseeGroups(view: View, groups: readonly GroupRun[]): Promise<Outlook[]> {
  const redone = new Set<string>();
  const outlooks: Outlook[] = [];
  for (const run of groups) {
    const builds = run.group.builds.map(({ name }) => name);
    outlooks.push({ builds, ...(await run.foresee(view, redone)) });
    if (outlooks.at(-1)!.action !== 'keep') for (const name of builds) redone.add(name);
  }
  return outlooks;
}
