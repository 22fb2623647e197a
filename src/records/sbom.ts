import { posix } from 'node:path';
import parseSpdx from 'spdx-expression-parse';
import { imageNameOf } from '../config/image-name.js';
import { encode, parsePurl, purlText, type Purl } from '../config/purl.js';
import { FIXED_DATE } from '../config/sandbox-environment.js';
import type { Library } from '../sources/prefetch/ecosystem.js';
import { digestOf, sha256 } from '../system/hash.js';
import { jsonText } from '../system/stored.js';
import { VERSION } from '../system/version.js';
import { fixesIn } from './fixes.js';
import { libraryComponentOf, refOfLibrary } from './libraries.js';
import {
  allSourcesOf,
  basesIn,
  versionOf,
  type Manifest,
  type ManifestOrigin,
  type ManifestSource,
} from './manifest.js';
import { hasAdvisories, purlInUrl } from './package-urls.js';
import { toolsIn } from './tools.js';
import { downloadersIn } from './weakest-link.js';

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

/** Only a file or an image has a digest that another tool could work out again. */
export const sha256Of = ({ pin }: ManifestSource): string | undefined =>
  pin.kind === 'file' || pin.kind === 'oci' ? pin.sha256 : undefined;

export const treeDigestOf = (source: ManifestSource): string | undefined =>
  sha256Of(source) ? undefined : source.treeDigest;

function imagePurlOf(source: ManifestSource): Purl {
  const { host, repository, tag } = imageNameOf(source.url);
  return {
    type: 'oci',
    path: [posix.basename(repository)],
    version: `sha256:${sha256Of(source)}`,
    qualifiers: { arch: source.platform?.split('/')[1], repository_url: `${host}/${repository}`, tag },
  };
}

function purlOf(source: ManifestSource): Purl {
  const { name, pin, type, url } = source;
  if (source.purl !== undefined) return parsePurl(source.purl);
  if (pin.kind === 'oci') return imagePurlOf(source);
  const revision = pin.kind === 'git' ? pin.commit : pin.kind === 'svn' ? String(pin.revision) : undefined;
  const known = purlInUrl(type, url) ?? { type: 'generic', path: [name], version: source.version };
  const sha256 = sha256Of(source);
  return {
    ...known,
    version: known.version ?? revision,
    qualifiers: {
      ...known.qualifiers,
      checksum: sha256 && `sha256:${sha256}`,
      vcs_url: revision && uriOf(source),
      download_url: !revision && /^(https?|ftp):/i.test(url) ? uriOf(source) : undefined,
    },
  };
}

/** grype looks a package up by the component's name and version, so those must be the registry's. */
function namesOf(source: ManifestSource, purl: Purl): object {
  const digest = `sha256:${sha256Of(source) ?? source.treeDigest}`;
  if (!hasAdvisories(purl)) return { name: source.name, version: source.version ?? purl.version ?? digest };
  const isWhole = ['npm', 'golang', 'composer', 'swift'].includes(purl.type);
  return {
    group: purl.type === 'maven' ? purl.path[0] : undefined,
    name: isWhole ? purl.path.join('/') : purl.path.at(-1),
    version: purl.version ?? source.version ?? digest,
  };
}

/** Dependency-Track passes over an entry unless it knows the database by this name. */
function databaseOf(id: string): object | undefined {
  if (id.startsWith('CVE-')) return { name: 'NVD', url: `https://nvd.nist.gov/vuln/detail/${id}` };
  return id.startsWith('GHSA-') ? { name: 'GITHUB', url: `https://github.com/advisories/${id}` } : undefined;
}

/** An entry for each source, since another source may have the same flaw and no patch. */
function vulnerabilitiesOf(source: ManifestSource): object[] {
  return fixesIn(source).map(({ id, patches }) => ({
    'bom-ref': `flaw:${source.name}:${id}`,
    id,
    source: databaseOf(id),
    analysis: { state: 'resolved_with_pedigree', detail: `Fixed by ${patches.map(({ name }) => name).join(', ')}.` },
    affects: [{ ref: `source:${source.name}` }],
  }));
}

const unlessEmpty = <T>(items: readonly T[]): readonly T[] | undefined => (items.length > 0 ? items : undefined);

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

const organisationOf = (name: string | undefined): object | undefined => (name ? { name } : undefined);

/** The time that `SOURCE_DATE_EPOCH` gives. The sandbox's own date is no time at which anything was made. */
export function timestampOf(epoch: string | undefined): string | undefined {
  if (!/^\d{1,11}$/.test(epoch ?? '') || Number(epoch) === FIXED_DATE) return undefined;
  return new Date(Number(epoch) * 1000).toISOString().replace('.000Z', 'Z');
}

function componentOf(source: ManifestSource): object {
  const patches = source.patchSets.flatMap((set) =>
    set.files.map(({ name, sha256, fixes }) => ({
      type: 'unofficial',
      diff: { url: `${uriOf(set).replace(/#.*/, '')}#${encode(posix.normalize(name))}&sha256=${sha256}` },
      resolves: fixes?.map((id) => ({ type: 'security', id, source: databaseOf(id) })),
    })),
  );
  const isVcs = source.pin.kind === 'git' || source.pin.kind === 'svn';
  const purl = purlOf(source);
  const [cpe, ...otherCpes] = source.cpes ?? [];
  const hashes = Object.entries({ 'SHA-256': sha256Of(source), 'SHA-512': source.sha512 });
  const properties = Object.entries({
    'buildcreator:signedBy': source.signedBy,
    'buildcreator:treeDigest': treeDigestOf(source),
    // A component has room for one CPE. grype reads any others from here.
    'syft:cpe23': otherCpes,
  }).flatMap(([name, values = []]) => [values].flat().map((value) => ({ name, value })));
  return {
    type: source.pin.kind === 'oci' ? 'container' : 'library',
    'bom-ref': `source:${source.name}`,
    supplier: organisationOf(source.supplier),
    ...namesOf(source, purl),
    cpe,
    purl: purlText(purl),
    hashes: unlessEmpty(hashes.flatMap(([alg, content]) => (content ? { alg, content } : []))),
    licenses: source.license === undefined ? undefined : licensesOf(source.license),
    externalReferences: [{ type: isVcs ? 'vcs' : 'distribution', url: uriOf(source) }],
    pedigree: patches.length > 0 ? { patches } : undefined,
    properties: unlessEmpty(properties),
  };
}

const applicationOf = (name: string, version: string, supplier: string | undefined): object => ({
  type: 'application',
  'bom-ref': `build:${name}`,
  supplier: organisationOf(supplier),
  name,
  version,
});

/** `excluded` is CycloneDX's scope for what is used only to build or test. */
function marked(component: { readonly properties?: readonly object[] }, isTool: boolean): object {
  const properties = [...(component.properties ?? []), { name: 'buildcreator:tool', value: 'true' }];
  return isTool ? { ...component, scope: 'excluded', properties } : component;
}

const baseOf = (source: ManifestSource): object => ({
  ...componentOf(source),
  type: 'container',
  'bom-ref': `base:${source.name}`,
  description: 'The base of the container image. Its own packages are not listed here.',
});

/** An expression must stand alone, and a POM does not say whether several licences are a choice. */
const declaredLicensesOf = (names: readonly string[]): object[] =>
  names.length === 1 ? licensesOf(names[0]!) : names.map((name) => ({ license: { name } }));

/** Each once, however many sources have it. It is a tool's only if they all are. */
function libraryComponentsOf(sources: readonly ManifestSource[], ofTools: ReadonlySet<string>): object[] {
  const byRef = (some: readonly ManifestSource[]): Map<string, Library> =>
    new Map(some.flatMap(({ libraries = [] }) => libraries.map((each) => [refOfLibrary(each), each] as const)));
  const others = byRef(sources.filter(({ name }) => !ofTools.has(name)));
  return [...byRef(sources)].map(([ref, each]) =>
    marked(libraryComponentOf(each, declaredLicensesOf), !others.has(ref)),
  );
}

const hostLibraryOf = (name: string): object => ({
  type: 'library',
  'bom-ref': `host:${name}`,
  name,
  // That of its interface, which is all that a program asks for.
  version: /\.so\.([\d.]+)$/.exec(name)?.[1],
  scope: 'required',
  description: 'Not in this release. The host has to provide it.',
});

/** CycloneDX 1.6, with the sources and the graph of every needed build. */
export function sbomOf(manifest: Manifest): object {
  const [, a, b, c, d, e] = /^(.{8})(.{4}).(.{3}).(.{3})(.{12})/.exec(digestOf(manifest))!;
  const { neededBuilds = [], hostLibraries = [], supplier } = manifest;
  const tools = toolsIn(manifest);
  const bases = basesIn(manifest);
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
      timestamp: timestampOf(manifest.dependencies.env.SOURCE_DATE_EPOCH),
      tools: { components: [{ type: 'application', name: 'buildcreator', version: VERSION }] },
      manufacturer: organisationOf(supplier),
      component: applicationOf(top.name, versionOf(manifest) ?? `sha256:${sha256(jsonText(manifest))}`, supplier),
      supplier: organisationOf(supplier),
    },
    components: [
      ...allSourcesOf(manifest).map((each) => marked(componentOf(each), tools.sources.has(each.name))),
      ...neededBuilds.map((each) =>
        marked(
          applicationOf(each.name, each.version ?? `sha256:${each.manifest}`, supplier),
          tools.builds.has(each.name),
        ),
      ),
      ...bases.map(baseOf),
      ...hostLibraries.map(hostLibraryOf),
      ...libraryComponentsOf(allSourcesOf(manifest), tools.sources),
    ],
    dependencies: [
      ...[top, ...neededBuilds].map(({ name, sources, needs }) => ({
        ref: `build:${name}`,
        dependsOn: [
          ...sources.map((source) => `source:${source}`),
          ...needs.map((need) => `build:${need}`),
          ...(name === top.name ? hostLibraries : []).map((library) => `host:${library}`),
          ...(name === top.name ? bases : []).map((base) => `base:${base.name}`),
        ],
      })),
      ...allSourcesOf(manifest).flatMap(({ name, libraries }) =>
        libraries ? { ref: `source:${name}`, dependsOn: [...new Set(libraries.map(refOfLibrary))] } : [],
      ),
    ],
    compositions:
      downloadersIn(manifest).length > 0 ? [{ aggregate: 'incomplete', assemblies: [`build:${top.name}`] }] : undefined,
    vulnerabilities: unlessEmpty(allSourcesOf(manifest).flatMap(vulnerabilitiesOf)),
  };
}
