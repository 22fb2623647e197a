import { join, resolve } from 'node:path';
import { coversStack } from '../../compat/manifest.js';
import { BuildError } from '../../events/error.js';
import { listOf } from '../../events/wording.js';
import { PREFIX_FOLDER } from '../../isolation/prefix/layers.js';
import {
  compareFiles,
  compareValues,
  recordedSide,
  replacementsBetween,
  type FileChange,
  type Side,
  type ValueChange,
} from '../../records/compare.js';
import { compareFields, toSameDepth } from '../../records/fields.js';
import { compareFixes, type FixChange } from '../../records/fixes.js';
import { layoutOfCopy } from '../../records/layout.js';
import type { LibraryChange } from '../../records/libraries.js';
import type { LicenseChange } from '../../records/licenses.js';
import { readManifest } from '../../records/manifest-format.js';
import {
  allSourcesOf,
  filesOf,
  MANIFEST,
  RECORD_NAMES,
  type Manifest,
  type ManifestOrigin,
  type ManifestSource,
} from '../../records/manifest.js';
import { listArchives } from '../../records/members.js';
import {
  comparePatches,
  compareSettings,
  libraryChanges,
  licenseChanges,
  type PatchChange,
} from '../../records/source-changes.js';
import { resolveRevision } from '../../sources/git/source.js';
import { pinDigest } from '../../sources/pin.js';
import { needsNetwork, type Network, type Pin } from '../../sources/source-type.js';
import { isFile, isFolder } from '../../system/files.js';
import { scan } from '../../system/tree.js';
import { cloneHistory, gitCommits, svnCommits, type Commit } from '../inspect/history.js';
import { withTempFolders } from '../temp-folders.js';
import { withoutRpmSignatures } from './signed-rpms.js';

interface Place {
  readonly url: string;
  readonly version?: string;
  readonly license?: string;
  readonly pin: Pin;
}

export interface SourceChange {
  readonly name: string;
  readonly old?: Place;
  readonly new?: Place;
  readonly commits?: readonly Commit[];
  /** Those that the old release had and the new one has not. */
  readonly droppedCommits?: readonly Commit[];
  /** Why the commits are not listed. */
  readonly unreachable?: string;
}

export interface ReleaseDiff {
  readonly old: { readonly build: string; readonly version?: string; readonly tool: string };
  readonly new: ReleaseDiff['old'];
  readonly fixes?: readonly FixChange[];
  readonly sources: readonly SourceChange[];
  readonly patches: readonly PatchChange[];
  readonly licenses?: readonly LicenseChange[];
  readonly libraries?: readonly LibraryChange[];
  /** The settings of sources and patch sets, and the order of patches. */
  readonly settings: readonly ValueChange[];
  readonly variables: readonly ValueChange[];
  /** Scripts, declared files and variables, and needed releases. */
  readonly otherInputs: readonly ValueChange[];
  readonly files: readonly FileChange[];
}

interface Release {
  readonly manifest: Manifest;
  readonly folder?: string;
}

const unlessEmpty = <T>(items: readonly T[]): readonly T[] | undefined => (items.length > 0 ? items : undefined);

function readRelease(cwd: string, path: string): Release {
  const folder = isFolder(resolve(cwd, path)) ? resolve(cwd, path) : undefined;
  const file = folder ? join(folder, MANIFEST) : resolve(cwd, path);
  const manifest = isFile(file) ? readManifest(file) : undefined;
  if (manifest) return { manifest, folder };
  throw new BuildError('not-a-release', folder ? `${path} holds no ${MANIFEST}` : `${path} does not exist`, {
    hint: `name a release folder, or its ${MANIFEST}`,
  });
}

export async function diffReleases(
  cwd: string,
  oldPath: string,
  newPath: string,
  network: Network,
  offline: boolean,
): Promise<ReleaseDiff> {
  const [before, after] = [readRelease(cwd, oldPath), readRelease(cwd, newPath)];
  const [old, now] = toSameDepth(before.manifest, after.manifest);
  if (!coversStack(before.manifest) || !coversStack(after.manifest))
    network.job.warn({
      code: 'manifest-shallow',
      message: `${coversStack(before.manifest) ? newPath : oldPath} does not record the sources of its needed builds, so those are not compared`,
      hint: 'compare the releases of those builds too',
    });
  const [oldSources, newSources] = [allSourcesOf(old), allSourcesOf(now)];
  const sources: SourceChange[] = [];
  for (const name of new Set([...newSources, ...oldSources].map((source) => source.name))) {
    const [a, b] = [oldSources, newSources].map((list) => list.find((source) => source.name === name));
    if (a && b && pinDigest(a.pin) === pinDigest(b.pin) && a.url === b.url && a.version === b.version) continue;
    const placeOf = (source: ManifestSource | undefined): Place | undefined =>
      source && { url: source.url, version: source.version, license: source.license, pin: source.pin };
    sources.push({
      name,
      old: placeOf(a),
      new: placeOf(b),
      ...(a && b && (await commitsBetween(cwd, a, b, network, offline))),
    });
  }
  const [oldSide, newSide] = [await sideOf(before, now, network), await sideOf(after, old, network)];
  const about = ({ build, variables, tool }: Manifest): ReleaseDiff['old'] => ({
    build,
    version: variables.version,
    tool,
  });
  return {
    old: about(old),
    new: about(now),
    fixes: unlessEmpty(compareFixes(oldSources, newSources)),
    sources,
    patches: comparePatches(oldSources, newSources),
    licenses: unlessEmpty(licenseChanges(oldSources, newSources)),
    libraries: unlessEmpty(libraryChanges(oldSources, newSources)),
    settings: compareSettings(oldSources, newSources),
    variables: compareValues(old.variables, now.variables),
    otherInputs: compareFields(old, now),
    files: compareFiles(oldSide, newSide, replacementsBetween(old, now)),
  };
}

/** A folder is taken as it is, with a warning if that is not as recorded. */
async function sideOf({ manifest, folder }: Release, other: Manifest, { job }: Network): Promise<Side> {
  const recorded = recordedSide(manifest);
  if (!folder) return recorded;
  const paths = new Set(manifest.files.map(({ path }) => path));
  const entries = scan(folder);
  const found = await filesOf(entries.filter(({ path }) => paths.has(path) || !RECORD_NAMES.includes(path)));
  // A published folder has no prefix/, so for that the manifest is taken at its word.
  const lacksPrefix = manifest.prefix !== undefined && !entries.some(({ path }) => path === PREFIX_FOLDER);
  const isLeftOut = (path: string): boolean => lacksPrefix && path.split('/')[0] === PREFIX_FOLDER;
  const files = [
    ...(await withoutRpmSignatures(folder, found, manifest, () => Promise.resolve(true))),
    ...manifest.files.filter(({ path }) => isLeftOut(path)),
  ];
  const copy = recorded.layout && layoutOfCopy(folder, entries, recorded.layout).layout;
  const layout = copy && {
    ...copy,
    emptyFolders: [...(copy.emptyFolders ?? []), ...(manifest.emptyFolders ?? []).filter(isLeftOut)],
  };
  const altered = compareFiles(recorded, { files, archives: {}, layout }).map(({ path }) => path);
  if (altered.length > 0)
    job.warn({
      code: 'release-changed',
      message: `${folder} is not as its manifest records it: ${listOf(altered, 5)}`,
      hint: '`buildcreator verify` says how',
    });
  const shared = new Set(other.files.map(({ sha256 }) => sha256));
  return {
    files,
    layout,
    archives: await listArchives(
      job,
      folder,
      files.filter(({ sha256 }) => !shared.has(sha256)),
    ),
  };
}

async function commitsBetween(
  cwd: string,
  { pin: from }: ManifestOrigin,
  { pin: to, url }: ManifestOrigin,
  network: Network,
  offline: boolean,
): Promise<Partial<SourceChange>> {
  if (from.kind !== to.kind || (to.kind !== 'git' && to.kind !== 'svn') || pinDigest(from) === pinDigest(to)) return {};
  // A manifest gives a repository inside the project by its relative path.
  const place = url.startsWith('file:.')
    ? `file://${resolve(cwd, url.slice(5))}`
    : /^[^/]+:/.test(url)
      ? url
      : resolve(cwd, url);
  const address = { url: place, shown: url };
  if (offline && needsNetwork(address)) return { unreachable: '--offline was given' };
  try {
    if (from.kind === 'svn' && to.kind === 'svn') {
      return {
        commits: await svnCommits(address, from.revision, to.revision, network),
        droppedCommits: await svnCommits(address, to.revision, from.revision, network),
      };
    }
    if (from.kind !== 'git' || to.kind !== 'git') return {};
    return await withTempFolders(network.job, async (folder) => {
      const git = await cloneHistory(address, folder(), network);
      const [a, b] = [await resolveRevision(git, from.commit, url), await resolveRevision(git, to.commit, url)];
      return { commits: await gitCommits(git, a, b), droppedCommits: await gitCommits(git, b, a) };
    });
  } catch (error) {
    if (!(error instanceof BuildError)) throw error;
    return { unreachable: error.message };
  }
}
