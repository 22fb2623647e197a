import { posix } from 'node:path';
import parseSpdx from 'spdx-expression-parse';
import { imageNameOf } from '../config/image-name.js';
import { digestOf } from '../system/hash.js';
import { VERSION } from '../system/version.js';
import { allSourcesOf, type Manifest, type ManifestOrigin, type ManifestSource } from './manifest.js';

/** Percent-encodes all but unreserved characters and the colon, as the package URL specification asks. */
const encode = (text: string): string =>
  encodeURIComponent(text)
    .replace(/[!'()*]/g, (char) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`)
    .replaceAll('%3A', ':');

/** The URI of a source or patch set, including its revision if it has one. */
export function uriOf({ url: written, pin }: ManifestOrigin): string {
  if (pin.kind === 'oci') {
    const { host, repository } = imageNameOf(written);
    return `oci://${host}/${repository}@sha256:${pin.sha256}`;
  }
  // The pinned revision takes the place of a peg revision.
  const url = pin.kind === 'svn' ? written.replace(/@(r?\d+|HEAD|\{[^{}]*\}|)$/i, '') : written;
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
  pin.kind === 'file' || pin.kind === 'oci' ? pin.sha256 : treeDigest;

function imagePurlOf(source: ManifestSource): string {
  const { host, repository, tag } = imageNameOf(source.url);
  const qualifiers = Object.entries({
    arch: source.platform?.split('/')[1],
    repository_url: `${host}/${repository}`,
    tag,
  }).flatMap(([name, value]) => (value ? `${name}=${encode(value)}` : []));
  return `pkg:oci/${encode(posix.basename(repository))}@sha256:${sha256Of(source)}?${qualifiers.join('&')}`;
}

function purlOf(source: ManifestSource): string {
  const { name, pin, url } = source;
  if (pin.kind === 'oci') return imagePurlOf(source);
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

function isSpdxExpression(license: string): boolean {
  // The parser also takes operators in lower case, which SPDX 2 does not.
  if (license.match(/\b(and|or|with)(?=[ (])/gi)?.some((word) => word !== word.toUpperCase())) return false;
  try {
    parseSpdx(license);
    return true;
  } catch {
    return false;
  }
}

/** CycloneDX accepts an `id` only from its own list, so a single SPDX id is written as an expression too. */
function licensesOf(license: string): object[] {
  return [isSpdxExpression(license) ? { expression: license } : { license: { name: license } }];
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
    type: source.pin.kind === 'oci' ? 'container' : 'library',
    'bom-ref': `source:${source.name}`,
    name: source.name,
    version: source.version,
    purl: purlOf(source),
    hashes: [
      { alg: 'SHA-256', content: sha256Of(source) },
      ...(source.sha512 ? [{ alg: 'SHA-512', content: source.sha512 }] : []),
    ],
    licenses: source.license === undefined ? undefined : licensesOf(source.license),
    externalReferences: [{ type: isVcs ? 'vcs' : 'distribution', url: uriOf(source) }],
    pedigree: patches.length > 0 ? { patches } : undefined,
    properties: source.signedBy?.map((value) => ({ name: 'buildcreator:signedBy', value })),
  };
}

const applicationOf = ({ name }: { name: string }): object => ({
  type: 'application',
  'bom-ref': `build:${name}`,
  name,
});

const hostLibraryOf = (name: string): object => ({
  type: 'library',
  'bom-ref': `host:${name}`,
  name,
  scope: 'required',
  description: 'Not in this release. The host has to provide it.',
});

/** CycloneDX 1.6, with the sources and the graph of every needed build. */
export function sbomOf(manifest: Manifest): object {
  const [, a, b, c, d, e] = /^(.{8})(.{4}).(.{3}).(.{3})(.{12})/.exec(digestOf(manifest))!;
  const { neededBuilds = [], hostLibraries = [] } = manifest;
  const top = {
    name: manifest.build,
    sources: manifest.sources.map(({ name }) => name),
    needs: Object.keys(manifest.dependencies.releases),
  };
  return {
    bomFormat: 'CycloneDX',
    specVersion: '1.6',
    // Derived from the manifest instead of random, so that a rebuild gives the same file.
    serialNumber: `urn:uuid:${a}-${b}-5${c}-8${d}-${e}`,
    version: 1,
    metadata: {
      tools: { components: [{ type: 'application', name: 'buildcreator', version: VERSION }] },
      component: { ...applicationOf(top), version: manifest.variables.version },
    },
    components: [
      ...allSourcesOf(manifest).map(componentOf),
      ...neededBuilds.map(applicationOf),
      ...hostLibraries.map(hostLibraryOf),
    ],
    dependencies: [top, ...neededBuilds].map(({ name, sources, needs }) => ({
      ref: `build:${name}`,
      dependsOn: [
        ...sources.map((source) => `source:${source}`),
        ...needs.map((need) => `build:${need}`),
        ...(name === top.name ? hostLibraries : []).map((library) => `host:${library}`),
      ],
    })),
  };
}
