import { posix } from 'node:path';
import { digestOf } from '../system/hash.js';
import { VERSION } from '../system/version.js';
import type { Manifest, ManifestOrigin, ManifestSource } from './manifest.js';

/** Percent-encodes all but unreserved characters and the colon, as the package URL specification asks. */
const encode = (text: string): string =>
  encodeURIComponent(text)
    .replace(/[!'()*]/g, (char) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`)
    .replaceAll('%3A', ':');

/** The URI of a source or patch set, including its revision if it has one. */
export function uriOf({ url, pin }: ManifestOrigin): string {
  const escaped = url.replace(/%(?![\da-f]{2})|[^\w\-.~:/?#@!$&'()*+,;=%[\]]/giu, (char) =>
    encodeURIComponent(char.replace(/\p{Surrogate}/u, '\ufffd')),
  );
  const hasScheme = /^([a-z][a-z\d+]*:\/\/|file:)/i.test(url);
  const scp = pin.kind === 'git' && !hasScheme ? /^([^/]+):\/?(.*)$/.exec(escaped) : null;
  const uri = scp
    ? `ssh://${scp[1]}/${scp[2]}`
    : hasScheme
      ? escaped
      : `file:${escaped.replace(/[?#[\]]/g, encodeURIComponent)}`;
  if (pin.kind !== 'git' && pin.kind !== 'svn') return uri;
  return `${uri.startsWith(pin.kind) ? '' : `${pin.kind}+`}${uri}@${pin.kind === 'git' ? pin.commit : pin.revision}`;
}

export const sha256Of = ({ pin, treeDigest }: ManifestSource): string =>
  pin.kind === 'file' ? pin.sha256 : treeDigest;

function purlOf(source: ManifestSource): string {
  const { name, pin, url } = source;
  const version =
    source.version ?? (pin.kind === 'git' ? pin.commit : pin.kind === 'svn' ? String(pin.revision) : undefined);
  const place =
    pin.kind === 'git' || pin.kind === 'svn' ? 'vcs_url' : /^(https?|ftp):/i.test(url) ? 'download_url' : undefined;
  const qualifiers = [
    ...(place === 'vcs_url' ? [] : [`checksum=sha256:${sha256Of(source)}`]),
    ...(place ? [`${place}=${encode(uriOf(source))}`] : []),
  ];
  return `pkg:generic/${encode(name)}${version === undefined ? '' : `@${encode(version)}`}?${qualifiers.join('&')}`;
}

/** CycloneDX accepts an `id` only from its own list, so a single SPDX id is written as an expression too. */
function licensesOf(license: string): object[] {
  const isExpression = /^\(*[\w.+:-]+\)*( (AND|OR|WITH) \(*[\w.+:-]+\)*)*$/.test(license);
  return [isExpression ? { expression: license } : { license: { name: license } }];
}

function componentOf(source: ManifestSource): object {
  const patches = source.patchSets.flatMap((set) =>
    set.files.map(({ name, sha256 }) => ({
      type: 'unofficial',
      diff: { url: `${uriOf(set).replace(/#.*/, '')}#${encode(posix.normalize(name))}&sha256=${sha256}` },
    })),
  );
  const isVcs = source.pin.kind === 'git' || source.pin.kind === 'svn';
  return {
    type: 'library',
    'bom-ref': `source:${source.name}`,
    name: source.name,
    version: source.version,
    purl: purlOf(source),
    hashes: [{ alg: 'SHA-256', content: sha256Of(source) }],
    licenses: source.license === undefined ? undefined : licensesOf(source.license),
    externalReferences: [{ type: isVcs ? 'vcs' : 'distribution', url: uriOf(source) }],
    pedigree: patches.length > 0 ? { patches } : undefined,
  };
}

/** CycloneDX 1.6. A release that this one needs is named here, and described by its own SBOM. */
export function sbomOf(manifest: Manifest): object {
  const [, a, b, c, d, e] = /^(.{8})(.{4}).(.{3}).(.{3})(.{12})/.exec(digestOf(manifest))!;
  const ref = `build:${manifest.build}`;
  const releases = Object.keys(manifest.dependencies.releases).map((name) => ({
    type: 'application',
    'bom-ref': `build:${name}`,
    name,
  }));
  return {
    bomFormat: 'CycloneDX',
    specVersion: '1.6',
    // Derived from the manifest instead of random, so that a rebuild gives the same file.
    serialNumber: `urn:uuid:${a}-${b}-5${c}-8${d}-${e}`,
    version: 1,
    metadata: {
      tools: { components: [{ type: 'application', name: 'buildcreator', version: VERSION }] },
      component: { type: 'application', 'bom-ref': ref, name: manifest.build, version: manifest.variables.version },
    },
    components: [...manifest.sources.map(componentOf), ...releases],
    dependencies: [
      {
        ref,
        dependsOn: [
          ...manifest.sources.map(({ name }) => `source:${name}`),
          ...releases.map((release) => release['bom-ref']),
        ],
      },
    ],
  };
}
