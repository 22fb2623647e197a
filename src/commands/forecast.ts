import { basename, join } from 'node:path';
import { onlyFolderIn } from '../archive/layout.js';
import { definitionOf, plainPath, readAddress, readRevision } from '../config/locations.js';
import type { Address, Config, PatchSet, Source, Value } from '../config/model.js';
import { Findings } from '../config/section.js';
import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import { applyFile } from '../patching/apply-file.js';
import { namesOf } from '../patching/change.js';
import { Draft } from '../patching/draft.js';
import { place, type Placement } from '../patching/placement.js';
import { readPatchSet, type PatchFile } from '../patching/series.js';
import type { Remark } from '../patching/tools.js';
import { compareLicenses, licensesIn, storedLicenses, type LicenseChange } from '../records/licenses.js';
import { isSameDefinition, lockedPin, readLock } from '../records/lock-file.js';
import { manifestOfRelease } from '../records/stack.js';
import { ALGORITHMS, digestsOf, type Algorithm } from '../sources/digests.js';
import { fetchLocation } from '../sources/fetch.js';
import { headersFor } from '../sources/protocol.js';
import { needsNetwork, type Network, type Pin } from '../sources/source-type.js';
import { expand } from '../stages/expand.js';
import { checkPath } from '../stages/prepare.js';
import { upToDate } from '../inputs/pristine.js';
import { lookAt } from '../system/files.js';
import { viewWorkspace } from '../workspace/open.js';
import type { Project } from '../workspace/project.js';
import type { LicenseFile } from '../workspace/state.js';
import { treeKey, treesOfSources } from '../workspace/workspace.js';
import { withTempFolders } from './temp-folders.js';
import { currentPin } from './outdated.js';
import { newsOf } from './upstream.js';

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
}

export interface Candidate {
  readonly url?: string;
  readonly revision?: string;
  /** The source as it is without `-D`, if it can be read so. */
  readonly plain?: Source;
  readonly offline: boolean;
}

interface Trial {
  readonly set: string;
  readonly patch: PatchFile;
  /** An error, where the set's files cannot be found. */
  placement?: Placement | BuildError;
}

export function forecast(config: Config, source: Source, candidate: Candidate, network: Network): Promise<Forecast> {
  const { job } = network;
  const [workspace, lock] = [viewWorkspace(config), readLock(config)];
  return withTempFolders(job, async (scratch) => {
    const options = { offline: candidate.offline, workspace: workspace.root, scratch };
    const next = await upstreamToTry(config, source, candidate, currentPin(workspace, lock, source), scratch, network);
    const { folder, pin } = await fetchLocation(next, options, network);
    const tree = await expand(job, next, pin, folder, scratch);
    const moved = await topFolderMover(job, tree, source);
    const placed = { ...next, path: moved(source.path) };
    checkPath(placed, tree);

    const sets: { set: PatchSet; trials: Trial[] }[] = [];
    for (const set of source.patchSets) {
      const locked = lockedPin(lock, set);
      const pristine = (await upToDate(workspace, set, locked))
        ? workspace.pristine(set)
        : (await fetchLocation(set, { ...options, pin: locked }, network)).folder;
      sets.push({
        set: { ...set, path: moved(set.path) },
        trials: (await readPatchSet(job, set, pristine, scratch)).map((patch) => ({ set: set.name, patch })),
      });
    }
    const all = sets.flatMap(({ trials }) => trials);
    const patches: PatchVerdict[] = [];
    for (const { set, trials } of sets) {
      // Later sets are placed too, for now, since telling a merged patch may need them.
      for (const later of sets.slice(sets.findIndex((each) => each.set === set)))
        placeAll(later.trials, later.set, placed, tree);
      for (const trial of trials)
        patches.push({
          set: set.name,
          file: trial.patch.name,
          ...(await judge(job, trial, all.slice(all.indexOf(trial) + 1), tree, scratch)),
        });
    }
    const { url, revision } = next.definition;
    const known = knownLicenses({ config, workspace }, source);
    return {
      ok: patches.every(({ verdict }) => verdict !== 'conflict'),
      source: source.name,
      upstream: { url, revision, pin },
      patches,
      licenses: known && compareLicenses(source.name, known, licensesIn(tree, placed).texts),
    };
  });
}

/** The licence texts of the source as it was last released here, or else patched. */
function knownLicenses({ config, workspace }: Project, source: Source): readonly LicenseFile[] | undefined {
  const released = config.builds
    .flatMap(({ name }) => manifestOfRelease(workspace, name)?.sources ?? [])
    .flatMap(({ name, licenseFiles }) => (name === source.name ? [licenseFiles] : []));
  const patched = treesOfSources(config, [source]).flatMap((tree) => {
    const stored = workspace.trees.get(treeKey(tree));
    return stored && stored.applied.length >= source.patchSets.length ? [storedLicenses(stored)] : [];
  });
  return [...released, ...patched].find((files) => files !== undefined);
}

async function upstreamToTry(
  config: Config,
  source: Source,
  candidate: Candidate,
  pin: Pin | undefined,
  scratch: () => string,
  network: Network,
): Promise<Source> {
  const { type, revision: own } = source.definition;
  /** Digests are of one file, so the config's hold only where `isFresh` says so. */
  const withDefinition = (
    address: Address | undefined,
    revision: string | undefined,
    isFresh: (algorithm: Algorithm) => boolean = () => false,
  ): Source => {
    const all = digestsOf(source);
    const [sha256, sha512, sha1, md5] = ALGORITHMS.map((each) => (isFresh(each) ? all[each] : undefined));
    return {
      ...source,
      addresses: address ? [address] : source.addresses,
      definition: definitionOf(type, address ?? source.addresses[0], revision, sha256, sha512),
      digests: { sha512, sha1, md5 },
      signing: signingFor(source, address, candidate.plain, network.job),
      headers: address ? headersFor(source, address.url) : source.headers,
    };
  };
  if (candidate.url !== undefined || candidate.revision !== undefined) {
    const findings = new Findings();
    const revision =
      candidate.revision === undefined
        ? undefined
        : readRevision({ text: candidate.revision, at: source.at }, type, findings);
    if (candidate.revision !== undefined && revision === undefined) {
      throw new BuildError(
        'usage',
        findings.errors[0]?.message ?? `--revision does not go with ${source.name}, whose type is ${type}`,
        { hint: findings.errors[0]?.hint ?? 'give --url or -D' },
      );
    }
    const scope = { variables: config.scope.variables, env: (name: string) => config.scope.env[name] };
    const address = candidate.url === undefined ? undefined : readAddress(type, candidate.url, scope, [config.cwd]);
    // An svn revision is one of the old path's, where a git branch or tag may be a fork's too.
    return withDefinition(address, revision ?? (type === 'git' ? own : undefined));
  }
  const { plain } = candidate;
  // The config's digest is that of the old version, unless -D has changed it too.
  if (!plain || !isSameDefinition(plain.definition, source.definition))
    return withDefinition(
      undefined,
      own,
      (algorithm) => digestsOf(source)[algorithm] !== (plain && digestsOf(plain)[algorithm]),
    );
  const { newest } =
    candidate.offline && needsNetwork(source.addresses[0])
      ? { newest: undefined }
      : await newsOf(source, pin, scratch, network);
  return withDefinition(newest?.address, newest?.revision ?? own);
}

/** A signature is of one file, so it is left out where the file has moved and its signature has not. */
function signingFor(
  source: Source,
  address: Address | undefined,
  plain: Source | undefined,
  job: Job,
): Source['signing'] {
  const { signing, definition } = source;
  if (!signing || definition.type === 'git') return signing;
  const placesOf = (each?: Source): string => [each?.signing?.signature?.shown, each?.signing?.checksums?.shown].join();
  const isLeftBehind = address
    ? address.shown !== definition.url
    : plain && plain.definition.url !== definition.url && placesOf(plain) === placesOf(source);
  if (!isLeftBehind) return signing;
  job.warn({
    code: 'forecast-unsigned',
    message: `the signature in the config is of another file, so this version of ${source.name} is not checked`,
    at: signing.at,
    hint: `\`buildcreator update ${source.name} --to VERSION -n\` checks it`,
  });
  return undefined;
}

/** A `<path>` that starts with the old version's top folder is taken to start with the new one's. */
async function topFolderMover(
  job: Job,
  tree: string,
  source: Source,
): Promise<(path: Value | undefined) => Value | undefined> {
  const only = await onlyFolderIn(job, tree);
  return (path) => {
    const [first = '', ...rest] = plainPath(path).split('/');
    const isTop = only !== undefined && /\d/.test(first) && !lookAt(join(tree, first)) && !lookAt(join(only, first));
    if (!path || !isTop) return path;
    const text = [basename(only), ...rest].join('/');
    job.warn({ code: 'path-moved', message: `in the new ${source.name} this <path> is ${text}`, at: path.at });
    return { ...path, text };
  };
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
