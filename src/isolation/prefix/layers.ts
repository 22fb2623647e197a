// The prefix that a build starts with: what each needed build added, changed and deleted, laid over each other.
import { join, posix } from 'node:path';
import type { Build } from '../../config/model.js';
import { allNeedsOf } from '../../config/needs.js';
import { BuildError } from '../../events/error.js';
import { filesOf } from '../../records/manifest.js';
import { manifestOfRelease } from '../../records/stack.js';
import { lookAt } from '../../system/files.js';
import { hashEntry } from '../../system/hash.js';
import { byName } from '../../system/paths.js';
import { placeEntries } from '../../system/place.js';
import { linkTarget, modeOf, scan, type Entry } from '../../system/tree.js';
import type { Workspace } from '../../workspace/workspace.js';

/** The folder of a release that holds what its build put in the prefix. */
export const PREFIX_FOLDER = 'prefix';

/** A file, folder or link of a prefix. Its entry has its path there, and lies in the release of the build that made it. */
export interface InPrefix {
  readonly by: Build;
  readonly entry: Entry;
}

interface Installed extends InPrefix {
  /** Equal for two entries that are the same. */
  readonly content: string;
}

/** What a build has done to a path. Without an entry, it deleted it. */
type Claim = Installed | { readonly by: Build; readonly entry?: undefined; readonly content?: undefined };

interface Layer {
  readonly installed: readonly Installed[];
  /** Each stands for all that was under it too. */
  readonly deleted: readonly string[];
}

/** A build can always write to the folders of its prefix. */
export const modeInPrefix = (entry: Entry): number => modeOf(entry) | (entry.kind === 'folder' ? 0o700 : 0);

export async function contentOf(entry: Entry): Promise<string> {
  if (entry.kind === 'link') return `link ${linkTarget(entry)}`;
  return `${entry.kind} ${modeInPrefix(entry)} ${entry.kind === 'file' ? await hashEntry(entry) : ''}`;
}

const layers = new WeakMap<Build, { seal?: string; layer: Promise<Layer> }>();

/** Each release is read once, however many builds stand on it. */
function layerOf(workspace: Workspace, build: Build): Promise<Layer> {
  const { digest, fingerprint } = workspace.releases.get(build.name)?.done?.seal ?? {};
  const seal = digest && `${digest} ${fingerprint}`;
  if (!seal || layers.get(build)?.seal !== seal) layers.set(build, { seal, layer: readLayer(workspace, build) });
  return layers.get(build)!.layer;
}

function ownEntries(workspace: Workspace, { name }: Build): Entry[] {
  const folder = join(workspace.release(name), PREFIX_FOLDER);
  return lookAt(folder)?.isDirectory() ? scan(folder) : [];
}

async function readLayer(workspace: Workspace, by: Build): Promise<Layer> {
  const entries = ownEntries(workspace, by);
  const installed: Installed[] = [];
  for (const entry of entries) installed.push({ by, entry, content: await contentOf(entry) });
  // Only `-i` gets this far with a release that has no records, and then nothing is recorded.
  if (!workspace.releases.get(by.name)?.done) return { installed, deleted: [] };
  const manifest = manifestOfRelease(workspace, by.name);
  const recorded = manifest?.files.filter(({ path }) => path.startsWith(`${PREFIX_FOLDER}/`));
  const found = (await filesOf(entries)).map((file) => ({ ...file, path: `${PREFIX_FOLDER}/${file.path}` }));
  if (JSON.stringify(recorded) !== JSON.stringify(found))
    throw new BuildError(
      'release-changed',
      `the release of ${by.name} has been changed since it was made, so no prefix is made from it`,
      {
        hint: 'run `buildcreator full`',
      },
    );
  return { installed, deleted: manifest!.prefix?.deleted ?? [] };
}

const isUnder = (tops: ReadonlySet<string>, path: string): boolean =>
  path !== '.' && (tops.has(path) || isUnder(tops, posix.dirname(path)));

export const foldersFirst = (a: string, b: string): number => byName(a.replaceAll('/', '\0'), b.replaceAll('/', '\0'));

/** What a build's prefix holds before its scripts run, by path, each folder before its contents. */
export async function prefixUnder(workspace: Workspace, build: Build): Promise<Map<string, Installed>> {
  // For each path, the builds that have touched it and that no other of those is on top of.
  const claims = new Map<string, Claim[]>();
  const writers = new Map<string, Build[]>();
  for (const by of [...allNeedsOf(build)].filter(({ sandbox }) => sandbox?.prefix)) {
    const { installed, deleted } = await layerOf(workspace, by);
    const beside = (path: string): Claim[] => claims.get(path)?.filter((claim) => !allNeedsOf(by).has(claim.by)) ?? [];
    const tops = new Set(deleted);
    const sawIt = (path: string): boolean => writers.get(path)!.some((writer) => allNeedsOf(by).has(writer));
    for (const path of tops.size > 0 ? [...claims.keys()] : [])
      if (isUnder(tops, path) && sawIt(path)) claims.set(path, [...beside(path), { by }]);
    for (const claim of installed)
      claims.set(claim.entry.path, [...beside(claim.entry.path).filter((each) => each.by !== by), claim]);
    for (const { entry } of installed)
      (writers.get(entry.path) ?? writers.set(entry.path, []).get(entry.path)!).push(by);
  }
  const paths = [...claims.keys()].sort(foldersFirst);
  return new Map(
    paths.flatMap((path) => {
      const winner = winnerOf(build, path, claims.get(path)!);
      return winner ? [[path, winner]] : [];
    }),
  );
}

/** A folder with the usual mode yields to one with another, and a deletion to either. */
const rankOf = ({ entry }: Claim): number =>
  entry ? Number(entry.kind === 'folder' && modeInPrefix(entry) === 0o755) : 2;

function winnerOf(build: Build, path: string, claims: readonly Claim[]): Installed | undefined {
  const [first, ...others] = claims.toSorted((a, b) => rankOf(a) - rankOf(b));
  // A folder stays if any build has a use for it, with the mode that one of them has chosen for it.
  const agrees = (other: Claim): boolean =>
    other.content === first!.content || (first!.entry?.kind === 'folder' && rankOf(other) > 0);
  const other = others.find((each) => !agrees(each));
  if (!other) return first!.entry && first;
  const [one, two, file] = [first!.by.name, other.by.name, `${build.sandbox!.prefix!.text}/${path}`];
  const clash = other.entry
    ? `${one} and ${two} install different content as ${file}`
    : `${one} installs ${file} and ${two} deletes it`;
  throw new BuildError('prefix-clash', `${clash}, and ${build.name} needs both`, {
    at: build.at,
    hint: 'remove or rename it in the script of one of them, or make the one that should win need the other',
  });
}

/** Makes a build's own copy of the prefix. */
export async function placePrefix(workspace: Workspace, build: Build, into: string): Promise<void> {
  const installed = [...(await prefixUnder(workspace, build)).values()];
  await placeEntries(
    installed.map(({ entry }) => entry),
    into,
    modeInPrefix,
    { keepsHardLinks: build.rules.keepsModesAndLinks },
  );
}

/** The prefix as a build's scripts left it, from the releases alone. `deleted` is what those scripts removed. */
export async function finalPrefixOf(
  workspace: Workspace,
  build: Build,
  deleted: readonly string[] = [],
): Promise<Map<string, InPrefix>> {
  const tops = new Set(deleted);
  const under = [...(await prefixUnder(workspace, build))].filter(([path]) => tops.size === 0 || !isUnder(tops, path));
  const own = ownEntries(workspace, build).map((entry) => [entry.path, { by: build, entry }] as const);
  return new Map([...new Map<string, InPrefix>([...under, ...own])].sort(([a], [b]) => foldersFirst(a, b)));
}

/** The files and links of needed builds that have other content in a build's final prefix. */
export async function replacedBy(
  workspace: Workspace,
  build: Build,
  final: ReadonlyMap<string, InPrefix>,
): Promise<InPrefix[]> {
  const replaced: InPrefix[] = [];
  const held = async (entry: Entry): Promise<string> => (entry.kind === 'file' ? hashEntry(entry) : contentOf(entry));
  for (const [path, before] of await prefixUnder(workspace, build)) {
    const now = final.get(path);
    if (now?.by === build && before.entry.kind !== 'folder' && (await held(now.entry)) !== (await held(before.entry)))
      replaced.push(before);
  }
  return replaced;
}
