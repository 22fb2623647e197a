import { byName } from '../system/paths.js';
import type { Manifest, ManifestFile } from './manifest.js';
import type { Member, MemberLists } from './members.js';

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

/** Maps paths across changed variables, so that `broker-1.0.tgz` is compared with `broker-1.1.tgz`. */
export function renamerFor(before: Manifest, after: Manifest): (path: string) => string {
  const changes = compareValues(before.variables, after.variables).filter(
    ({ old, new: now }) => old && now && /\d/.test(old),
  );
  const whole = (value: string): RegExp =>
    new RegExp(`(?<![\\d.])${value.replace(/[^\w]/g, '\\$&')}(?!\\d|\\.\\d)`, 'g');
  const rules = changes
    .sort((a, b) => b.old!.length - a.old!.length)
    .map((change) => [whole(change.old!), change.new!] as const);
  return (path) => rules.reduce((result, [pattern, value]) => result.replace(pattern, () => value), path);
}

type Detail = Pick<FileChange, 'aspects' | 'inside'>;

function compareLists<T extends { path: string }>(
  before: readonly T[],
  after: readonly T[],
  rename: (path: string) => string,
  compare: (old: T, now: T) => Detail,
): FileChange[] {
  const [old, unmatched] = [
    new Map(before.map((item) => [item.path, item])),
    new Map(after.map((item) => [item.path, item])),
  ];
  const changes: FileChange[] = [];
  for (const [path, item] of old) {
    const now = unmatched.get(path) ?? (old.has(rename(path)) ? undefined : unmatched.get(rename(path)));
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
  return [...changes, ...[...unmatched.keys()].map((path) => ({ path, change: 'added' as const }))].sort((a, b) =>
    byName(a.path, b.path),
  );
}

function compareMembers(before: readonly Member[], after: readonly Member[], rename: (path: string) => string): Detail {
  const inside = compareLists(before, after, rename, (old, now) => ({
    aspects: (['content', 'mode', 'time', 'owner'] as const).filter((aspect) => old[aspect] !== now[aspect]),
  }));
  const aspects = new Set(inside.flatMap((change) => change.aspects ?? 'content'));
  const [oldPaths, newPaths] = [before, after].map((members) => new Set(members.map(({ path }) => path)));
  const orderOf = (paths: Set<string>, other: Set<string>): string =>
    [...paths].filter((path) => other.has(path)).join('\0');
  if (orderOf(oldPaths!, newPaths!) !== orderOf(newPaths!, oldPaths!)) aspects.add('order');
  return { aspects: aspects.size > 0 ? [...aspects] : ['packing'], inside };
}

export function compareFiles(before: Side, after: Side, rename = (path: string): string => path): FileChange[] {
  const membersOf = ({ archives }: Side, path: string): readonly Member[] | undefined =>
    Object.hasOwn(archives, path) ? archives[path] : undefined;
  return compareLists(before.files, after.files, rename, (old, now) => {
    const isSame = old.sha256 === now.sha256 && (old.kind === 'link') === (now.kind === 'link');
    const mode: Aspect[] = old.kind !== now.kind && ![old.kind, now.kind].includes('link') ? ['mode'] : [];
    const [oldMembers, newMembers] = [membersOf(before, old.path), membersOf(after, now.path)];
    const detail: Detail = isSame
      ? {}
      : oldMembers && newMembers
        ? compareMembers(oldMembers, newMembers, rename)
        : { aspects: ['content'] };
    return { ...detail, aspects: [...new Set([...(detail.aspects ?? []), ...mode])] };
  });
}
