import { pinDigest } from '../sources/pin.js';
import { byName } from '../system/paths.js';
import type { ManifestSource } from './manifest.js';

export interface Fix {
  readonly id: string;
  /** Each as `set/file`. */
  readonly patches: readonly { readonly name: string; readonly sha256: string }[];
}

/** The flaws that a source's patches fix, by id. */
export function fixesIn({ patchSets }: ManifestSource): Fix[] {
  const patches = patchSets.flatMap((set) => set.files.map((file) => ({ ...file, name: `${set.name}/${file.name}` })));
  return [...new Set(patches.flatMap(({ fixes = [] }) => fixes))]
    .sort(byName)
    .map((id) => ({ id, patches: patches.filter(({ fixes }) => fixes?.includes(id)) }));
}

export interface FixChange {
  readonly id: string;
  readonly source: string;
  /** `claimed` and `unclaimed`: both releases have the patches, and only one says what they fix. */
  readonly change: 'fixed' | 'unfixed' | 'claimed' | 'unclaimed';
  readonly patches: readonly string[];
  /** For `unfixed`: the source is another version too, which may have the fix. */
  readonly sourceChanged?: true;
}

/** What is lost comes first. A source that has left the release takes its flaws with it. */
export function compareFixes(before: readonly ManifestSource[], after: readonly ManifestSource[]): FixChange[] {
  const onlyIn = (source: ManifestSource, other: ManifestSource | undefined): (Fix & { isInBoth: boolean })[] => {
    const ids = new Set(other && fixesIn(other).map(({ id }) => id));
    const digests = new Set(other?.patchSets.flatMap(({ files }) => files.map(({ sha256 }) => sha256)));
    return fixesIn(source)
      .filter(({ id }) => !ids.has(id))
      .map((fix) => ({ ...fix, isInBoth: fix.patches.every(({ sha256 }) => digests.has(sha256)) }));
  };
  const [lost, gained]: [FixChange[], FixChange[]] = [[], []];
  for (const now of after) {
    const old = before.find(({ name }) => name === now.name);
    const about = ({ id, patches }: Fix): Omit<FixChange, 'change'> => ({
      id,
      source: now.name,
      patches: patches.map(({ name }) => name),
    });
    for (const fix of old ? onlyIn(old, now) : []) {
      const sourceChanged = (!fix.isInBoth && pinDigest(old!.pin) !== pinDigest(now.pin)) || undefined;
      lost.push({ ...about(fix), change: fix.isInBoth ? 'unclaimed' : 'unfixed', sourceChanged });
    }
    for (const fix of onlyIn(now, old)) gained.push({ ...about(fix), change: fix.isInBoth ? 'claimed' : 'fixed' });
  }
  return [...lost, ...gained];
}
