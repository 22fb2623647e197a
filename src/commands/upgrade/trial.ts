// Tries a source's patches on another version of it, for `forecast` and `update --to`.
import { basename } from 'node:path';
import { rulesOf, type Rules } from '../../compat/rules.js';
import type { Location, PatchSet, Source } from '../../config/model.js';
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { upToDate } from '../../inputs/pristine.js';
import { applyFile } from '../../patching/apply-file.js';
import { namesOf } from '../../patching/change.js';
import { Draft } from '../../patching/draft.js';
import { place, type Placement } from '../../patching/placement.js';
import { unlistedIn, type PatchFile } from '../../patching/series.js';
import type { Remark } from '../../patching/tools.js';
import type { LibraryChange } from '../../records/libraries.js';
import { compareLicenses, licensesIn, storedLicenses, type LicenseChange } from '../../records/licenses.js';
import { lockedPin, type Lock } from '../../records/lock-file.js';
import { manifestOfRelease } from '../../records/stack.js';
import { fetchLocation, type FetchOptions } from '../../sources/fetch.js';
import type { Library } from '../../sources/prefetch/ecosystem.js';
import type { Network, Pin } from '../../sources/source-type.js';
import { treeAside, type Supply, type Unpatched } from '../../stages/tree/patched-tree.js';
import { checkPath } from '../../stages/tree/prepare.js';
import type { Project } from '../../workspace/project.js';
import type { LicenseFile } from '../../workspace/state.js';
import { treeKey, treesOfSources, type Workspace } from '../../workspace/workspace.js';
import { librariesListedIn, libraryChangesIn } from './trial-libraries.js';

export interface PatchVerdict {
  readonly set: string;
  readonly file: string;
  readonly verdict: 'applies' | 'fuzz' | 'merged' | 'conflict';
  /** Where it conflicts, or needs fuzz. */
  readonly places: readonly Remark[];
}

export interface Forecast {
  readonly ok: boolean;
  readonly source: string;
  readonly upstream: { readonly url: string; readonly revision?: string; readonly pin: Pin };
  readonly patches: readonly PatchVerdict[];
  /** The licence texts that differ. Absent if the workspace holds no tree or release of the source to compare with. */
  readonly licenses?: readonly LicenseChange[];
  /** Absent if it has no lock file to read, or if one of the two cannot be read. */
  readonly libraries?: readonly LibraryChange[];
}

/** The source as it is today, and where its files come from. */
interface Today {
  readonly source: Source | undefined;
  readonly supply: Supply<Pinned>;
}

interface Trial {
  readonly set: string;
  readonly patch: PatchFile;
  /** An error, where the set's files cannot be found. */
  placement?: Placement | BuildError;
}

interface Pinned {
  readonly pin: Pin;
}

/** What `fetchedFor` has, and the rest as the next run would have it. The workspace stays as it is. */
export function trialSupply(
  workspace: Workspace,
  lock: Lock | undefined,
  fetchedFor: (location: Location) => (Pinned & { readonly folder: string }) | undefined,
  options: FetchOptions,
  network: Network,
): Supply<Pinned> {
  const copyOf: Supply<Pinned>['copyOf'] = async (location) => {
    const pin = lockedPin(lock, location);
    const kept = fetchedFor(location) ? undefined : await upToDate(workspace, location, pin);
    if (kept) return { folder: workspace.pristine(location), origin: kept };
    const fetched = fetchedFor(location) ?? (await fetchLocation(location, { ...options, pin }, network));
    return { folder: fetched.folder, origin: fetched };
  };
  return { copyOf, scratch: options.scratch };
}

/** `look` sees the tree before any patch. It may refuse it, or give the source other `<path>`s for it. */
export function tryPatches(
  job: Job,
  project: Project,
  source: Source,
  supply: Supply<Pinned>,
  today: Today,
  look: (tree: Unpatched<Pinned>) => Source | Promise<Source>,
): Promise<Forecast> {
  return treeAside(job, source, source.patchSets, supply, async (tree) => {
    for (const { set, copy } of tree.sets)
      for (const problem of await unlistedIn(job, set, copy, supply.scratch)) job.warn(problem);
    const seen = await look(tree);
    const forecast = await judgeAll(job, project, seen, tree, supply.scratch);
    const libraries = await libraryChangesIn(job, tree.folder, seen, () => todaysLibraries(job, project, today));
    return { ...forecast, libraries };
  });
}

function todaysLibraries(job: Job, project: Project, { source, supply }: Today): Promise<readonly Library[]> {
  if (!source) throw new BuildError('bad-config', 'the config cannot be read without -D');
  const quiet = { ...job, warn: () => {}, note: () => {} };
  return treeAside(quiet, source, source.patchSets, supply, async (tree) => {
    await judgeAll(quiet, project, source, tree, supply.scratch);
    return librariesListedIn(tree.folder, source);
  });
}

async function judgeAll(
  job: Job,
  project: Project,
  source: Source,
  { folder: tree, origin: { pin }, sets: read }: Unpatched<Pinned>,
  scratch: () => string,
): Promise<Forecast> {
  checkPath(source, tree);
  const sets = source.patchSets.map((set, index) => ({
    set,
    trials: read[index]!.patches.map((patch): Trial => ({ set: set.name, patch })),
  }));
  const all = sets.flatMap(({ trials }) => trials);
  const patches: PatchVerdict[] = [];
  for (const { set, trials } of sets) {
    // Later sets are placed too, for now, since telling a merged patch may need them.
    for (const later of sets.slice(sets.findIndex((each) => each.set === set)))
      placeAll(later.trials, later.set, source, tree);
    for (const trial of trials)
      patches.push({
        set: set.name,
        file: trial.patch.name,
        ...(await judge(job, trial, all.slice(all.indexOf(trial) + 1), tree, scratch)),
      });
  }
  const { url, revision } = source.definition;
  const known = knownLicenses(project, source);
  return {
    ok: patches.every(({ verdict }) => verdict !== 'conflict'),
    source: source.name,
    upstream: { url, revision, pin },
    patches,
    licenses:
      known && compareLicenses(source.name, known.files, licensesIn(tree, { ...source, rules: known.rules }).texts),
  };
}

/** The licence texts of the source as it was last released here, or else patched, and the rules that found them. */
function knownLicenses(
  { config, workspace }: Project,
  source: Source,
): { files: readonly LicenseFile[]; rules: Rules } | undefined {
  const released = config.builds
    .flatMap(({ name }) => manifestOfRelease(workspace, name) ?? [])
    .flatMap((manifest) => {
      const files = manifest.sources.find(({ name }) => name === source.name)?.licenseFiles;
      return files ? { files, rules: rulesOf([manifest]) } : [];
    });
  const patched = treesOfSources(
    config,
    config.sources.filter(({ name }) => name === source.name),
  ).flatMap((tree) => {
    const stored = workspace.trees.get(treeKey(tree));
    const files = stored && stored.applied.length >= source.patchSets.length && storedLicenses(stored);
    return files ? { files, rules: source.rules } : [];
  });
  return [...released, ...patched][0];
}

function placeAll(trials: readonly Trial[], set: PatchSet, source: Source, tree: string): void {
  let placement: Trial['placement'];
  try {
    placement = place(
      trials.map(({ patch }) => patch),
      set,
      source,
      tree,
    );
  } catch (error) {
    if (!(error instanceof BuildError)) throw error;
    placement = error;
  }
  for (const trial of trials) trial.placement = placement;
}

async function judge(
  job: Job,
  trial: Trial,
  later: readonly Trial[],
  tree: string,
  scratch: () => string,
): Promise<Pick<PatchVerdict, 'verdict' | 'places'>> {
  const { patch, placement } = trial;
  if (!placement || placement instanceof BuildError)
    return {
      verdict: 'conflict',
      places: [
        { file: patch.changes.slice(0, 1).flatMap(namesOf).at(-1) ?? patch.name, text: placement?.message ?? '' },
      ],
    };
  const draft = new Draft(tree, scratch());
  const { conflicts, fuzz } = await applyFile(job, patch, placement, draft);
  if (conflicts.length > 0 && (await isMerged(job, trial, later, tree, scratch)))
    return { verdict: 'merged', places: [] };
  // After a conflict the hunks that fit stay, so that a later patch is not blamed for needing them.
  draft.commit();
  return conflicts.length > 0
    ? { verdict: 'conflict', places: conflicts }
    : { verdict: fuzz.length > 0 ? 'fuzz' : 'applies', places: fuzz };
}

/** A patch that upstream has can be taken back, once any later ones that upstream has on top of it have been. */
async function isMerged(
  job: Job,
  trial: Trial,
  later: readonly Trial[],
  tree: string,
  scratch: () => string,
): Promise<boolean> {
  const takesBack = async (trials: readonly Trial[]): Promise<boolean> => {
    const draft = new Draft(tree, scratch());
    for (const { patch, placement } of trials) {
      if (
        !placement ||
        placement instanceof BuildError ||
        (await applyFile(job, patch, placement, draft, 'reverse')).conflicts.length > 0
      )
        return false;
    }
    return true;
  };
  if (await takesBack([trial])) return true;
  const filesOf = ({ patch }: Trial): string[] => patch.changes.flatMap(namesOf).map((name) => basename(name));
  const own = new Set(filesOf(trial));
  const onTop: Trial[] = [];
  for (const other of later.filter((each) => filesOf(each).some((name) => own.has(name))).reverse()) {
    if (!(await takesBack([...onTop, other]))) continue;
    onTop.push(other);
    if (await takesBack([...onTop, trial])) return true;
  }
  return false;
}
