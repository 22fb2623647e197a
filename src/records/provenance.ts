import { VERSION } from '../system/version.js';
import { allSourcesOf, MANIFEST, type Manifest, type ManifestOrigin } from './manifest.js';
import { sha256Of, uriOf } from './sbom.js';

function revisionDigest({ pin }: ManifestOrigin): object {
  return pin.kind === 'git' ? { gitCommit: pin.commit } : {};
}

/**
 * An in-toto statement with a SLSA v1 predicate. It claims no SLSA level, since the run itself writes it.
 * `executor` is the remote executor's URL, where one ran the scripts.
 */
export function provenanceOf(
  manifest: Manifest,
  manifestDigest: string | undefined,
  executor: string | undefined,
): object {
  // Only top-level files are subjects. There may be very many in sub-folders, and the manifest lists those.
  const subjects = manifest.files
    .filter(({ path, kind }) => !path.includes('/') && kind !== 'link')
    .map(({ path, sha256 }) => ({ name: path, digest: { sha256 } }));
  const sources = allSourcesOf(manifest).flatMap((source) => [
    {
      name: source.name,
      uri: uriOf(source),
      digest: { sha256: sha256Of(source), sha512: source.sha512, ...revisionDigest(source) },
      annotations: source.platform && { platform: source.platform },
    },
    ...source.patchSets.flatMap((set) =>
      set.files.map(({ name, sha256 }) => ({ name: `${set.name}/${name}`, uri: uriOf(set), digest: { sha256 } })),
    ),
  ]);
  const { files, env } = manifest.dependencies;
  const releases = Object.fromEntries((manifest.neededBuilds ?? []).map((build) => [build.name, build.manifest]));
  const named = (digests: Readonly<Record<string, string>>, prefix: string): object[] =>
    Object.entries(digests).map(([name, sha256]) => ({ name: prefix + name, digest: { sha256 } }));
  return {
    _type: 'https://in-toto.io/Statement/v1',
    subject: [...subjects, ...(manifestDigest ? [{ name: MANIFEST, digest: { sha256: manifestDigest } }] : [])],
    predicateType: 'https://slsa.dev/provenance/v1',
    predicate: {
      buildDefinition: {
        buildType: 'urn:buildcreator:build:v1',
        externalParameters: {
          build: manifest.build,
          variables: manifest.variables,
          environment: env,
          scripts: manifest.scripts,
        },
        internalParameters: { trees: manifest.trees },
        resolvedDependencies: [...sources, ...named(files, ''), ...named(releases, 'release of ')],
      },
      runDetails: { builder: { id: executor ?? 'urn:buildcreator:local', version: { buildcreator: VERSION } } },
    },
  };
}
