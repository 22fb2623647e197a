import { HIDDEN } from '../events/secrets.js';
import { VERSION } from '../system/version.js';
import { digestSetOf } from './libraries.js';
import {
  allSourcesOf,
  basesIn,
  MANIFEST,
  type Manifest,
  type ManifestOrigin,
  type ManifestSandbox,
  type ManifestSource,
} from './manifest.js';
import { sha256Of, treeDigestOf, uriOf } from './sbom.js';
import { linksOf, weakestLinkOf } from './weakest-link.js';

/** In place of a digest, since a resource must have one or a URI. */
const SECRET = { uri: 'urn:buildcreator:secret' };

function revisionDigest({ pin }: ManifestOrigin): object {
  return pin.kind === 'git' ? { gitCommit: pin.commit } : {};
}

const describedSource = (source: ManifestSource): object => ({
  name: source.name,
  uri: uriOf(source),
  digest: {
    sha256: sha256Of(source),
    buildcreatorTree: treeDigestOf(source),
    sha512: source.sha512,
    ...revisionDigest(source),
  },
  annotations: (source.platform ?? source.signedBy) && { platform: source.platform, signedBy: source.signedBy },
});

/** What the provenance says of the place where the scripts ran, and the manifest does not. */
export interface Machine {
  /** The remote executor's URL. */
  readonly executor?: string;
  /** The host's packages, if they were the sandbox's tools. */
  readonly packages?: readonly string[];
}

function toolsOf(sandbox: ManifestSandbox | undefined, packages: Machine['packages']): object[] {
  const { hostTools, image, mounts = {} } = sandbox ?? {};
  return [
    ...(hostTools
      ? [
          {
            name: 'host, not pinned',
            digest: { buildcreatorTools: hostTools },
            annotations: packages && { packages: packages.join('\n') },
          },
        ]
      : []),
    ...(image ? [{ ...describedSource(image), name: `image ${image.name}` }] : []),
    ...Object.entries(mounts).map(([path, digest]) => ({
      name: `mount ${path}`,
      ...(digest === HIDDEN ? SECRET : { digest: { buildcreatorTree: digest } }),
    })),
  ];
}

/** An in-toto statement with a SLSA v1 predicate. It claims no SLSA level, since the run itself writes it. */
export function provenanceOf(manifest: Manifest, manifestDigest: string | undefined, machine: Machine): object {
  // Only top-level files are subjects. There may be very many in sub-folders, and the manifest lists those.
  const subjects = manifest.files
    .filter(({ path, kind }) => !path.includes('/') && kind !== 'link')
    .map(({ path, sha256 }) => ({ name: path, digest: { sha256 } }));
  const sources = allSourcesOf(manifest).flatMap((source) => [
    describedSource(source),
    ...source.patchSets.flatMap((set) =>
      set.files.map(({ name, sha256 }) => ({
        name: `${set.name}/${name}`,
        uri: uriOf(set),
        digest: { sha256 },
        annotations: set.signedBy && { signedBy: set.signedBy },
      })),
    ),
    ...(source.libraries ?? []).map(({ name, purl, digests }) => ({
      name: `${source.name}/${name}`,
      uri: purl,
      digest: digests && digestSetOf(digests),
    })),
  ]);
  const { env } = manifest.dependencies;
  const links = linksOf(manifest);
  const once = (items: readonly object[]): object[] => [
    ...new Map(items.map((item) => [JSON.stringify(item), item])).values(),
  ];
  const tools = links.flatMap(({ sandbox }) =>
    toolsOf(sandbox, sandbox?.hostTools === manifest.sandbox?.hostTools ? machine.packages : undefined),
  );
  tools.push(...basesIn(manifest).map((base) => ({ ...describedSource(base), name: `base ${base.name}` })));
  const releases = Object.fromEntries((manifest.neededBuilds ?? []).map((build) => [build.name, build.manifest]));
  const named = (digests: Readonly<Record<string, string>>, prefix: string): object[] =>
    Object.entries(digests).map(([name, sha256]) => ({
      name: prefix + name,
      ...(sha256 === HIDDEN ? SECRET : { digest: { sha256 } }),
    }));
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
        internalParameters: weakestLinkOf(links),
        resolvedDependencies: [
          ...sources,
          ...once(links.flatMap(({ files = {} }) => named(files, ''))),
          ...named(releases, 'release of '),
          ...once(tools),
        ],
      },
      runDetails: { builder: { id: machine.executor ?? 'urn:buildcreator:local', version: { buildcreator: VERSION } } },
    },
  };
}
