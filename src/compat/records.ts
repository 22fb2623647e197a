// A bundle of version 0.1.0 holds a manifest but not the other records, so this file makes them as that version did,
// mistakes included. It shares nothing with today's writers, which are free to change. Later bundles carry their records.
import { posix } from 'node:path';
import { digestOf, sha256 } from '../system/hash.js';
import { byName } from '../system/paths.js';
import { onDisk } from '../system/tree.js';
import type { Manifest, ManifestOrigin, ManifestSource } from '../records/manifest.js';

const encode = (text: string): string =>
  encodeURIComponent(text).replace(/[!'()*]|%3A/g, (char) =>
    char === '%3A' ? ':' : `%${char.charCodeAt(0).toString(16).toUpperCase()}`,
  );

const revisionOf = ({ pin }: ManifestOrigin): string | undefined =>
  pin.kind === 'git' ? pin.commit : pin.kind === 'svn' ? String(pin.revision) : undefined;
const contentOf = ({ pin, treeDigest }: ManifestSource): string => (pin.kind === 'file' ? pin.sha256 : treeDigest);

function uriOf(origin: ManifestOrigin): string {
  const { kind } = origin.pin;
  let uri = origin.url.replace(/%(?![\da-f]{2})|[^\w\-.~:/?#@!$&'()*+,;=%[\]]/giu, (char) =>
    encodeURIComponent(char.replace(/\p{Surrogate}/u, '\ufffd')),
  );
  if (!/^([a-z][a-z\d+]*:\/\/|file:)/i.test(origin.url)) {
    const scp = kind === 'git' && /^([^/]+):\/?(.*)$/.exec(uri);
    uri = scp ? `ssh://${scp[1]}/${scp[2]}` : `file:${uri.replace(/[?#[\]]/g, encodeURIComponent)}`;
  }
  const revision = revisionOf(origin);
  return revision === undefined ? uri : `${uri.startsWith(kind) ? '' : `${kind}+`}${uri}@${revision}`;
}

function componentOf(source: ManifestSource): object {
  const { name, version, license, patchSets } = source;
  const [revision, uri] = [revisionOf(source), uriOf(source)];
  const download = /^(https?|ftp):/i.test(source.url) ? `&download_url=${encode(uri)}` : '';
  const qualifiers = revision ? `vcs_url=${encode(uri)}` : `checksum=sha256:${contentOf(source)}${download}`;
  const at = version ?? revision;
  const isExpression = /^\(*[\w.+:-]+\)*( (AND|OR|WITH) \(*[\w.+:-]+\)*)*$/.test(license ?? '');
  const patches = patchSets.flatMap((set) =>
    set.files.map((file) => ({
      type: 'unofficial',
      diff: { url: `${uriOf(set).replace(/#.*/, '')}#${encode(posix.normalize(file.name))}&sha256=${file.sha256}` },
    })),
  );
  return {
    type: 'library',
    'bom-ref': `source:${name}`,
    name,
    version,
    purl: `pkg:generic/${encode(name)}${at === undefined ? '' : `@${encode(at)}`}?${qualifiers}`,
    hashes: [{ alg: 'SHA-256', content: contentOf(source) }],
    licenses:
      license === undefined ? undefined : [isExpression ? { expression: license } : { license: { name: license } }],
    externalReferences: [{ type: revision ? 'vcs' : 'distribution', url: uri }],
    pedigree: patches.length > 0 ? { patches } : undefined,
  };
}

function sbomOf(manifest: Manifest, version: string): object {
  const application = (name: string): object => ({ type: 'application', 'bom-ref': `build:${name}`, name });
  const needs = Object.keys(manifest.dependencies.releases);
  const dependsOn = [...manifest.sources.map(({ name }) => `source:${name}`), ...needs.map((name) => `build:${name}`)];
  return {
    bomFormat: 'CycloneDX',
    specVersion: '1.6',
    serialNumber: digestOf(manifest).replace(/^(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, 'urn:uuid:$1-$2-5$3-8$4-$5'),
    version: 1,
    metadata: {
      tools: { components: [{ type: 'application', name: 'buildcreator', version }] },
      component: { ...application(manifest.build), version: manifest.variables.version },
    },
    components: [...manifest.sources.map(componentOf), ...needs.map(application)],
    dependencies: [{ ref: `build:${manifest.build}`, dependsOn }],
  };
}

type Digests = readonly (readonly [name: string, sha256: string])[];

function provenanceOf(manifest: Manifest, subjects: Digests, version: string): object {
  const { build, variables, scripts, trees, dependencies } = manifest;
  const described = (digests: Digests, prefix = '', uri?: string): object[] =>
    digests.map(([name, sha256]) => ({ name: prefix + name, uri, digest: { sha256 } }));
  const sources = manifest.sources.flatMap((source) => {
    const gitCommit = source.pin.kind === 'git' ? source.pin.commit : undefined;
    const patches = source.patchSets.flatMap((set) =>
      described(
        set.files.map((file) => [file.name, file.sha256]),
        `${set.name}/`,
        uriOf(set),
      ),
    );
    return [{ name: source.name, uri: uriOf(source), digest: { sha256: contentOf(source), gitCommit } }, ...patches];
  });
  return {
    _type: 'https://in-toto.io/Statement/v1',
    subject: described(subjects),
    predicateType: 'https://slsa.dev/provenance/v1',
    predicate: {
      buildDefinition: {
        buildType: 'urn:buildcreator:build:v1',
        externalParameters: { build, variables, environment: dependencies.env, scripts },
        internalParameters: { trees },
        resolvedDependencies: [
          ...sources,
          ...described(Object.entries(dependencies.files)),
          ...described(Object.entries(dependencies.releases), 'release of '),
        ],
      },
      runDetails: { builder: { id: 'urn:buildcreator:local', version: { buildcreator: version } } },
    },
  };
}

function sumsOf(digests: Digests): string {
  const lines = digests
    .toSorted(([a], [b]) => byName(a, b))
    .map(([name, digest]) => {
      const escaped = name.replaceAll('\\', '\\\\').replaceAll('\n', '\\n').replaceAll('\r', '\\r');
      return `${escaped === name ? '' : '\\'}${digest}  ${escaped}\n`;
    });
  return lines.join('');
}

export function earlyRecordsOf(manifest: Manifest): Map<string, Buffer> {
  const version = manifest.tool.replace('buildcreator ', '');
  const taken = new Set(manifest.files.map(({ path }) => path.split('/')[0]));
  const records = new Map<string, Buffer>();
  const add = (name: string, content: string | object): void => {
    const text = typeof content === 'string' ? content : `${JSON.stringify(content, null, 2)}\n`;
    if (!taken.has(name)) records.set(name, Buffer.from(onDisk(text)));
  };
  const withRecords = (): Digests => [
    ...manifest.files.flatMap(({ path, kind, sha256 }) =>
      path.includes('/') || kind === 'link' ? [] : [[path, sha256] as const],
    ),
    ...[...records].map(([name, bytes]) => [name, sha256(bytes)] as const),
  ];
  add('release.json', manifest);
  add('provenance.intoto.json', provenanceOf(manifest, withRecords(), version));
  add('sbom.cdx.json', sbomOf(manifest, version));
  add('SHA256SUMS', sumsOf(withRecords()));
  return records;
}
