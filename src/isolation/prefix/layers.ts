// The prefix that a build starts with: what each needed build added, changed and deleted, laid over each other.
import { join } from 'node:path';
import type { Build } from '../../config/model.js';
import { allNeedsOf } from '../../config/needs.js';
import { BuildError } from '../../events/error.js';
import { filesOf } from '../../records/manifest.js';
import { manifestOfRelease } from '../../records/stack.js';
import { isFolder, lookAt, uniqueName } from '../../system/files.js';
import { digestOf, fingerprint, holdsSame, settle } from '../../system/hash.js';
import { byName } from '../../system/paths.js';
import { modeOf, scan, type Entry } from '../../system/tree.js';
import type { Workspace } from '../../workspace/workspace.js';
import type { Wanted } from './assemble.js';
import { inOrder, orderOf, PathMap, within } from './path-map.js';

/** The folder of a release that holds what its build put in the prefix. */
export const PREFIX_FOLDER = 'prefix';

/** A file, folder or link of a prefix. Its entry has its path there, and lies in the release of the build that made it. */
export interface InPrefix {
  readonly by: Build;
  readonly entry: Entry;
}

export interface Installed extends InPrefix, Wanted {
  readonly order: string;
  readonly layer: string;
  /** All that its build put in the prefix. */
  readonly part: readonly Entry[];
}

/** What a build has done to a path. Without an entry, it deleted it. */
type Claim = Installed | { readonly by: Build; readonly entry?: undefined };

interface Layer {
  readonly installed: readonly Installed[];
  /** Each stands for all that was under it too. */
  readonly deleted: readonly string[];
}

/** A build can always write to the folders of its prefix. */
const modeInPrefix = (entry: Entry): number => modeOf(entry) | (entry.kind === 'folder' ? 0o700 : 0);

/** Whether a build could tell one from the other, but by their times. */
export async function isAlike(one: Entry, other: Entry): Promise<boolean> {
  return (one.kind === 'link' || modeInPrefix(one) === modeInPrefix(other)) && holdsSame(one, other);
}

const layers = new WeakMap<Build, { seal?: string; layer: Promise<Layer> }>();

/** Each release is read once, however many builds stand on it. */
function layerOf(workspace: Workspace, build: Build): Promise<Layer> {
  const { digest, fingerprint } = workspace.releases.get(build.name)?.done?.seal ?? {};
  const seal = digest && `${digest} ${fingerprint}`;
  if (!seal || layers.get(build)?.seal !== seal) layers.set(build, { seal, layer: readLayer(workspace, build) });
  return layers.get(build)!.layer;
}

/** The part of the prefix among the entries of a release, by their paths in the prefix. */
export function prefixPartOf(entries: readonly Entry[]): Entry[] {
  const start = `${PREFIX_FOLDER}/`;
  return entries.flatMap((entry) =>
    entry.path.startsWith(start) ? { ...entry, path: entry.path.slice(start.length) } : [],
  );
}

export function ownEntries(workspace: Workspace, { name }: Build): Entry[] {
  const folder = join(workspace.release(name), PREFIX_FOLDER);
  return lookAt(folder)?.isDirectory() ? scan(folder) : [];
}

/** Their `layer` changes with any of them, and starts with what `buildOfLayer` reads. */
async function installedBy({ releases }: Workspace, by: Build, entries: readonly Entry[]): Promise<Installed[]> {
  await settle(entries);
  const folders = entries.flatMap(({ kind, stats }) => (kind === 'folder' ? stats.mtimeMs : []));
  const files = fingerprint(entries) ?? uniqueName();
  const layer = JSON.stringify([by.name, releases.get(by.name)?.files?.digest, digestOf([files, folders])]);
  return entries.map((entry) => ({
    by,
    entry,
    layer,
    part: entries,
    mode: modeInPrefix(entry),
    order: orderOf(entry.path),
  }));
}

/** The name of the build, unless its release has been removed or has other files. */
export function buildOfLayer({ releases }: Workspace, layer: string): string | undefined {
  const [name, digest] = JSON.parse(layer) as [string, string | null];
  return releases.get(name) && (releases.get(name)!.files?.digest ?? null) === digest ? name : undefined;
}

async function readLayer(workspace: Workspace, by: Build): Promise<Layer> {
  const { releases } = workspace;
  const { done, files } = releases.get(by.name) ?? {};
  const all = isFolder(workspace.release(by.name)) ? [...releases.walk(by.name)] : [];
  const entries = prefixPartOf(all);
  const installed = await installedBy(workspace, by, entries);
  // Only `-i` gets this far with a release that has no records, and then nothing is recorded.
  if (!done) return { installed, deleted: [] };
  if (files && done.seal.fingerprint !== undefined && done.seal.fingerprint === fingerprint(all))
    return { installed, deleted: files.prefix?.deleted ?? [] };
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

export const foldersFirst = (a: string, b: string): number => byName(orderOf(a), orderOf(b));

/** By path, each folder just before its contents. */
export type Prefix = PathMap<Installed>;

/** A build asks several times. The answer is held weakly, since a deep stack has no room for one for each build. */
const unders = new WeakMap<Build, { layers: readonly Layer[]; prefix: WeakRef<Prefix> }>();

/** What a build's prefix holds before its scripts run. */
export async function prefixUnder(workspace: Workspace, build: Build): Promise<Prefix> {
  const needs = [...allNeedsOf(build)].filter(({ sandbox }) => sandbox?.prefix);
  const read: Layer[] = [];
  for (const need of needs) read.push(await layerOf(workspace, need));
  const known = unders.get(build);
  const prefix =
    (known?.layers.every((layer, index) => layer === read[index]) && known.prefix.deref()) ||
    (await laidOver(build, needs, read));
  unders.set(build, { layers: read, prefix: new WeakRef(prefix) });
  return prefix;
}

async function laidOver(build: Build, needs: readonly Build[], layers: readonly Layer[]): Promise<Prefix> {
  const all = inOrder(new Array<Installed>().concat(...layers.map(({ installed }) => installed)));
  const deleters = new Map<Installed, Build[]>();
  for (const [index, { deleted }] of layers.entries())
    for (const each of deleted.flatMap((top) => within(all, top)))
      deleters.set(each, [...(deleters.get(each) ?? []), needs[index]!]);
  const winners: Installed[] = [];
  for (let start = 0, end = 1; start < all.length; start = end++) {
    const first = all[start]!;
    while (all[end]?.order === first.order) end++;
    const winner =
      end === start + 1 && !deleters.has(first)
        ? first
        : await winnerOf(build, first.entry.path, claimsOf(needs, all.slice(start, end), deleters.get(first) ?? []));
    if (winner) winners.push(winner);
  }
  return new PathMap(winners);
}

/** Of the builds that have touched a path, those that no other of them is on top of. */
function claimsOf(needs: readonly Build[], written: readonly Installed[], deleters: readonly Build[]): Claim[] {
  let claims: Claim[] = [];
  for (const by of needs) {
    const own = written.find((each) => each.by === by);
    const hasDeleted = deleters.includes(by) && written.some((each) => allNeedsOf(by).has(each.by));
    if (own ?? hasDeleted) claims = [...claims.filter((claim) => !allNeedsOf(by).has(claim.by)), own ?? { by }];
  }
  return claims;
}

/** A folder with the usual mode yields to one with another, and a deletion to either. */
const rankOf = ({ entry }: Claim): number =>
  entry ? Number(entry.kind === 'folder' && modeInPrefix(entry) === 0o755) : 2;

async function winnerOf(build: Build, path: string, claims: readonly Claim[]): Promise<Installed | undefined> {
  const [first, ...others] = claims.toSorted((a, b) => rankOf(a) - rankOf(b));
  // A folder stays if any build has a use for it, with the mode that one of them has chosen for it.
  const agrees = async (each: Claim): Promise<boolean> =>
    !first!.entry ||
    (first!.entry.kind === 'folder' && rankOf(each) > 0) ||
    (each.entry !== undefined && (await isAlike(first!.entry, each.entry)));
  let other: Claim | undefined;
  for (const each of others) other ??= (await agrees(each)) ? undefined : each;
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

/** The prefix as a build's scripts left it, from the releases alone. `deleted` is what those scripts removed. */
export async function finalPrefixOf(
  workspace: Workspace,
  build: Build,
  deleted: readonly string[] = [],
): Promise<Prefix> {
  const { list: under } = await prefixUnder(workspace, build);
  const own = await installedBy(workspace, build, prefixPartOf(workspace.releases.scan(build.name)));
  const gone = new Set(deleted.flatMap((top) => within(under, top)));
  const all = inOrder((gone.size > 0 ? under.filter((each) => !gone.has(each)) : under).concat(own));
  return new PathMap(all.filter(({ order }, index) => all[index + 1]?.order !== order));
}

/** The files and links of needed builds that have other content in a build's final prefix. */
export async function replacedBy(
  workspace: Workspace,
  build: Build,
  final: ReadonlyMap<string, InPrefix>,
): Promise<InPrefix[]> {
  const replaced: InPrefix[] = [];
  const under = await prefixUnder(workspace, build);
  for (const { by, entry } of final.values()) {
    const before = by === build ? under.get(entry.path) : undefined;
    if (before && before.entry.kind !== 'folder' && !(await holdsSame(entry, before.entry))) replaced.push(before);
  }
  return replaced;
}
