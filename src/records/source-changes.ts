import { pinDigest, pinText } from '../sources/pin.js';
import { compareValues, type ValueChange } from './compare.js';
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

/** For the sources that both releases have. A manifest of version 0.1.0 has no licence digests, whatever its sources held. */
export function licenseChanges(before: readonly ManifestSource[], after: readonly ManifestSource[]): LicenseChange[] {
  const contentOf = ({ treeDigest, excludes, path, patchSets }: ManifestSource): string =>
    JSON.stringify([treeDigest, excludes, path, patchSets.map(({ files }) => files)]);
  return after.flatMap((now) => {
    const old = before.find(({ name }) => name === now.name);
    if (!old || (!(old.licenseFiles && now.licenseFiles) && contentOf(old) === contentOf(now))) return [];
    return compareLicenses(now.name, old.licenseFiles ?? [], now.licenseFiles ?? []);
  });
}

/** The order of the items that both lists hold, so that an added item is not also a change of order. */
function orderOf(items: Named, others: Named): string {
  const shared = new Set(others.map(({ name }) => name));
  return items.flatMap(({ name }) => (shared.has(name) ? name : [])).join(', ');
}

function originSettings({
  type,
  revision,
  path,
  sha512,
  sha1,
  md5,
  signedBy,
  depth,
  headers,
  excludes,
}: ManifestOrigin): Settings {
  return {
    type,
    revision,
    path,
    sha512,
    sha1,
    md5,
    'signed by': signedBy?.join(', '),
    depth,
    headers: headers?.join(', '),
    excludes: excludes?.join(', '),
  };
}

function sourceSettings(source: ManifestSource, other: ManifestSource): Settings {
  return {
    ...originSettings(source),
    license: source.license,
    // These hold the version, whose change is told elsewhere.
    ...(source.version === other.version && { cpe: source.cpes?.join(', '), purl: source.purl }),
    platform: source.platform,
    'tree digest': pinDigest(source.pin) === pinDigest(other.pin) ? source.treeDigest : undefined,
    'order of the patch sets': orderOf(source.patchSets, other.patchSets),
  };
}

function setSettings(set: ManifestPatchSet, other: ManifestPatchSet): Settings {
  const { url, pin, prefix, keepEmpty, files } = set;
  // A changed patch says more than the digest of its folder does.
  const isExplained = pin.kind !== 'git' && pin.kind !== 'svn' && JSON.stringify(files) !== JSON.stringify(other.files);
  return {
    ...originSettings(set),
    url,
    pin: isExplained ? undefined : pinText(pin),
    prefix,
    keepEmpty,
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
