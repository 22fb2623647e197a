// What a manifest of release 0.1 leaves unsaid.
import type { Layout } from '../records/layout.js';
import type { Manifest, ManifestSource } from '../records/manifest.js';

/** False for a manifest of version 0.1.0 that names needed releases, but not what is in them. */
export function coversStack({ neededBuilds, dependencies }: Manifest): boolean {
  return neededBuilds !== undefined || Object.keys(dependencies.releases).length === 0;
}

/** Undefined for a manifest from before these fields, whose silence says nothing. */
export function layoutIn({ tool, modes, emptyFolders }: Layout & { readonly tool: string }): Layout | undefined {
  return tool === 'buildcreator 0.1.0' && !modes && !emptyFolders ? undefined : { modes, emptyFolders };
}

/** Such a manifest has no licence digests, whatever its sources held. */
export function mayLackLicenses(before: ManifestSource, after: ManifestSource): boolean {
  const contentOf = ({ treeDigest, excludes, path, patchSets }: ManifestSource): string =>
    JSON.stringify([treeDigest, excludes, path, patchSets.map(({ files }) => files)]);
  return !(before.licenseFiles && after.licenseFiles) && contentOf(before) === contentOf(after);
}

/** A source whose first manifest has no licence digests, or no claims from patch headers, is rebuilt to that manifest. */
export function asFirstDescribed(source: ManifestSource, first: ManifestSource | undefined): ManifestSource {
  if (!first) return source;
  const hasFixes = first.patchSets.some(({ files }) => files.some(({ fixes = [] }) => fixes.length > 0));
  const patchSets = source.patchSets.map((set) =>
    hasFixes ? set : { ...set, files: set.files.map(({ name, sha256 }) => ({ name, sha256 })) },
  );
  return { ...source, licenseFiles: first.licenseFiles && source.licenseFiles, patchSets };
}
