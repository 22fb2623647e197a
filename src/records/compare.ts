import { layoutIn } from '../compat/manifest.js';
import { byName } from '../system/paths.js';
import type { Layout } from './layout.js';
import type { Manifest, ManifestFile } from './manifest.js';
import type { Member, MemberLists } from './members.js';
import { pairRenamed, type Replacement } from './renames.js';

/** `packing`: the members are the same in every way, so the compression or the headers' format differs. */
export type Aspect = 'content' | 'mode' | 'time' | 'owner' | 'order' | 'packing';

export interface FileChange {
  readonly path: string;
  readonly change: 'added' | 'removed' | 'changed' | 'renamed';
  /** The file's old path, if that differs because it holds the value of a variable that changed. */
  readonly was?: string;
  readonly aspects?: readonly Aspect[];
  /** For an archive, its members that differ. */
  readonly inside?: readonly FileChange[];
}

export interface ValueChange {
  readonly name: string;
  readonly old?: string;
  readonly new?: string;
}

export interface Side {
  readonly files: readonly ManifestFile[];
  readonly archives: MemberLists;
  /** Modes and folders are compared only if both sides know them. */
  readonly layout?: Layout;
}

export function compareValues(
  before: Readonly<Record<string, string>>,
  after: Readonly<Record<string, string>>,
): ValueChange[] {
  const [old, now] = [new Map(Object.entries(before)), new Map(Object.entries(after))];
  const names = [...new Set([...old.keys(), ...now.keys()])].sort(byName);
  return names.flatMap((name) =>
    old.get(name) === now.get(name) ? [] : { name, old: old.get(name), new: now.get(name) },
  );
}

/** The variables that have a value in both releases, and not the same one. */
export function replacementsBetween(before: Manifest, after: Manifest): Replacement[] {
  return compareValues(before.variables, after.variables).flatMap(({ old, new: now }) =>
    old === undefined || now === undefined ? [] : [[old, now] as const],
  );
}

/** A release as its manifest records it. */
export function recordedSide(manifest: Manifest): Side {
  return { files: manifest.files, archives: {}, layout: layoutIn(manifest) };
}

type Detail = Pick<FileChange, 'aspects' | 'inside'>;

function compareLists<T extends { path: string }>(
  before: readonly T[],
  after: readonly T[],
  replacements: readonly Replacement[],
  compare: (old: T, now: T) => Detail,
): FileChange[] {
  const [old, unmatched] = [
    new Map(before.map((item) => [item.path, item])),
    new Map(after.map((item) => [item.path, item])),
  ];
  const renamed = pairRenamed(
    [...old.keys()].filter((path) => !unmatched.has(path)),
    [...unmatched.keys()].filter((path) => !old.has(path)),
    replacements,
  );
  const changes: FileChange[] = [];
  for (const [path, item] of old) {
    const now = unmatched.get(renamed.get(path) ?? path);
    if (!now) {
      changes.push({ path, change: 'removed' });
      continue;
    }
    unmatched.delete(now.path);
    const was = now.path === path ? undefined : path;
    const detail = compare(item, now);
    if (detail.aspects?.length) changes.push({ path: now.path, change: 'changed', was, ...detail });
    else if (was) changes.push({ path: now.path, change: 'renamed', was });
  }
  return [...changes, ...[...unmatched.keys()].map((path) => ({ path, change: 'added' as const }))].sort(byPath);
}

const byPath = (a: FileChange, b: FileChange): number => byName(a.path, b.path);

function compareMembers(
  before: readonly Member[],
  after: readonly Member[],
  replacements: readonly Replacement[],
): Detail {
  const inside = compareLists(before, after, replacements, (old, now) => ({
    aspects: (['content', 'mode', 'time', 'owner'] as const).filter((aspect) => old[aspect] !== now[aspect]),
  }));
  const aspects = new Set(inside.flatMap((change) => change.aspects ?? 'content'));
  const [oldPaths, newPaths] = [before, after].map((members) => new Set(members.map(({ path }) => path)));
  const orderOf = (paths: Set<string>, other: Set<string>): string =>
    [...paths].filter((path) => other.has(path)).join('\0');
  if (orderOf(oldPaths!, newPaths!) !== orderOf(newPaths!, oldPaths!)) aspects.add('order');
  return { aspects: aspects.size > 0 ? [...aspects] : ['packing'], inside };
}

/** Each path ends in a slash. */
function foldersOf({ files, layout }: Side): { path: string }[] {
  const folders = new Set<string>();
  for (const path of [...files.map((file) => file.path), ...(layout?.emptyFolders ?? []).map((each) => `${each}/`)])
    for (const { index } of path.matchAll(/\//g)) folders.add(path.slice(0, index + 1));
  return [...folders].map((path) => ({ path }));
}

/** Compares files and folders. A folder that comes or goes is named only if it is empty, since its files are. */
export function compareFiles(before: Side, after: Side, replacements: readonly Replacement[] = []): FileChange[] {
  const layouts = before.layout && after.layout ? [before.layout, after.layout] : [];
  const [oldModes, newModes] = layouts.map(({ modes = {} }) => new Map(Object.entries(modes)));
  const isOtherMode = (old: string, now: string): boolean => oldModes?.get(old) !== newModes?.get(now);
  const empty = new Set(layouts.flatMap(({ emptyFolders = [] }) => emptyFolders.map((path) => `${path}/`)));
  const folders =
    layouts.length === 0
      ? []
      : compareLists(foldersOf(before), foldersOf(after), replacements, (old, now) => ({
          aspects: isOtherMode(old.path.slice(0, -1), now.path.slice(0, -1)) ? ['mode'] : [],
        })).filter(({ path, change }) => change === 'changed' || empty.has(path));
  const membersOf = ({ archives }: Side, path: string): readonly Member[] | undefined =>
    Object.hasOwn(archives, path) ? archives[path] : undefined;
  const files = compareLists(before.files, after.files, replacements, (old, now) => {
    const isSame = old.sha256 === now.sha256 && (old.kind === 'link') === (now.kind === 'link');
    const hasModes = ![old.kind, now.kind].includes('link');
    const mode: Aspect[] = hasModes && (old.kind !== now.kind || isOtherMode(old.path, now.path)) ? ['mode'] : [];
    const [oldMembers, newMembers] = [membersOf(before, old.path), membersOf(after, now.path)];
    const detail: Detail = isSame
      ? {}
      : oldMembers && newMembers
        ? compareMembers(oldMembers, newMembers, replacements)
        : { aspects: ['content'] };
    return { ...detail, aspects: [...new Set([...(detail.aspects ?? []), ...mode])] };
  });
  return [...files, ...folders].sort(byPath);
}
