import { mayLackLicenses } from '../compat/manifest.js';
import { SETTINGS } from '../config/settings.js';
import { pinDigest, pinText } from '../sources/pin.js';
import type { Library } from '../sources/prefetch/ecosystem.js';
import { compareValues, type ValueChange } from './compare.js';
import { compareLibraries, type LibraryChange } from './libraries.js';
import { compareLicenses, type LicenseChange } from './licenses.js';
import type { ManifestOrigin, ManifestPatchSet, ManifestSource } from './manifest.js';

export interface PatchChange {
  readonly source: string;
  readonly set: string;
  readonly file: string;
  readonly change: 'added' | 'dropped' | 'changed';
}

type Named = readonly { readonly name: string }[];
type Settings = Readonly<Record<string, string | number | boolean | undefined>>;

export function comparePatches(before: readonly ManifestSource[], after: readonly ManifestSource[]): PatchChange[] {
  const patchesOf = (sources: readonly ManifestSource[]): Record<string, string> =>
    Object.fromEntries(
      sources.flatMap((source) =>
        source.patchSets.flatMap((set) =>
          set.files.map((file) => [JSON.stringify([source.name, set.name, file.name]), file.sha256]),
        ),
      ),
    );
  return compareValues(patchesOf(before), patchesOf(after)).map(({ name, old, new: now }) => {
    const [source = '', set = '', file = ''] = JSON.parse(name) as string[];
    return { source, set, file, change: old === undefined ? 'added' : now === undefined ? 'dropped' : 'changed' };
  });
}

/** For the sources that both releases have. */
export function licenseChanges(before: readonly ManifestSource[], after: readonly ManifestSource[]): LicenseChange[] {
  return after.flatMap((now) => {
    const old = before.find(({ name }) => name === now.name);
    if (!old || mayLackLicenses(old, now)) return [];
    return compareLicenses(now.name, old.licenseFiles ?? [], now.licenseFiles ?? []);
  });
}

/** Those of a source that only one release has come or go with it. */
export function libraryChanges(before: readonly ManifestSource[], after: readonly ManifestSource[]): LibraryChange[] {
  const librariesOf = (sources: readonly ManifestSource[], source: string): readonly Library[] =>
    sources.find(({ name }) => name === source)?.libraries ?? [];
  return [...new Set([...after, ...before].map(({ name }) => name))].flatMap((name) =>
    compareLibraries(name, librariesOf(before, name), librariesOf(after, name)),
  );
}

/** The order of the items that both lists hold, so that an added item is not also a change of order. */
function orderOf(items: Named, others: Named): string {
  const shared = new Set(others.map(({ name }) => name));
  return items.flatMap(({ name }) => (shared.has(name) ? name : [])).join(', ');
}

function originSettings(kind: keyof typeof SETTINGS, origin: ManifestOrigin, isSameVersion = true): Settings {
  const fields = origin as unknown as Readonly<Record<string, Settings[string] | readonly string[]>>;
  const settings = Object.entries(SETTINGS[kind]).flatMap(([key, { label, holdsVersion }]) =>
    label && (isSameVersion || !holdsVersion) && fields[key] !== undefined
      ? [[label, [fields[key]].flat().join(', ')] as const]
      : [],
  );
  const { type, revision, signedBy } = origin;
  return { type, revision, 'signed by': signedBy?.join(', '), ...Object.fromEntries(settings) };
}

function sourceSettings(source: ManifestSource, other: ManifestSource): Settings {
  return {
    ...originSettings('source', source, source.version === other.version),
    platform: source.platform,
    'tree digest': pinDigest(source.pin) === pinDigest(other.pin) ? source.treeDigest : undefined,
    'order of the patch sets': orderOf(source.patchSets, other.patchSets),
  };
}

function setSettings(set: ManifestPatchSet, other: ManifestPatchSet): Settings {
  const { url, pin, files } = set;
  // A changed patch says more than the digest of its folder does.
  const isExplained = pin.kind !== 'git' && pin.kind !== 'svn' && JSON.stringify(files) !== JSON.stringify(other.files);
  return {
    ...originSettings('patch', set),
    url,
    pin: isExplained ? undefined : pinText(pin),
    'order of the patches': orderOf(files, other.files),
  };
}

/** For the sources and patch sets that both releases have: all that differs but a source's URL, version and pin. */
export function compareSettings(before: readonly ManifestSource[], after: readonly ManifestSource[]): ValueChange[] {
  const factsOf = (sources: readonly ManifestSource[], others: readonly ManifestSource[]): Record<string, string> => {
    const facts: Record<string, string> = {};
    const add = (owner: string, settings: Settings): void => {
      for (const [name, value] of Object.entries(settings))
        if (value !== undefined) facts[`${owner}: ${name}`] = String(value);
    };
    for (const source of sources) {
      const other = others.find(({ name }) => name === source.name);
      if (other) add(`source ${source.name}`, sourceSettings(source, other));
      for (const set of source.patchSets) {
        const otherSet = other?.patchSets.find(({ name }) => name === set.name);
        if (otherSet) add(`patch set ${set.name}`, setSettings(set, otherSet));
      }
    }
    return facts;
  };
  return compareValues(factsOf(before, after), factsOf(after, before));
}
