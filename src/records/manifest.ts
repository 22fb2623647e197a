import { array, check, custom, is, object, optional, pipe, record, string } from 'valibot';
import type { Build, Config, SourceTypeName } from '../config/model.js';
import { HIDDEN, hide, hideInUrls, isSecretName } from '../events/secrets.js';
import { isPin, sortedRecord } from '../sources/pin.js';
import type { Pin } from '../sources/source-type.js';
import { hashEntry, sha256 } from '../system/hash.js';
import { isPlainRelative } from '../system/paths.js';
import { readStored, type Format } from '../system/stored.js';
import { isExecutable, linkTarget, type Entry } from '../system/tree.js';
import { VERSION } from '../system/version.js';
import { SIGNATURE } from '../workspace/release-state.js';
import type { Origin, StoredTree } from '../workspace/state.js';

export const MANIFEST = 'release.json';
export const SBOM = 'sbom.cdx.json';
export const PROVENANCE = 'provenance.intoto.json';
export const SUMS = 'SHA256SUMS';
export const RECORD_NAMES: readonly string[] = [MANIFEST, SBOM, PROVENANCE, SUMS, SIGNATURE];

const FORMAT: Format = {
  name: 'release manifest',
  version: 1,
  cure: 'it was changed, or written by something else: get the release again',
};

export interface ManifestOrigin {
  readonly name: string;
  readonly type: SourceTypeName;
  readonly url: string;
  readonly revision?: string;
  readonly path?: string;
  readonly pin: Pin;
}

export interface ManifestPatchSet extends ManifestOrigin {
  readonly prefix?: number;
  readonly files: readonly { readonly name: string; readonly sha256: string }[];
}

export interface ManifestSource extends ManifestOrigin {
  readonly version?: string;
  readonly license?: string;
  /** The tree digest of the pristine copy, as docs/formats.md defines it. */
  readonly treeDigest: string;
  readonly patchSets: readonly ManifestPatchSet[];
}

export interface ManifestFile {
  readonly path: string;
  /** A link's size and digest are those of its target's text. */
  readonly kind: 'file' | 'executable' | 'link';
  readonly size: number;
  readonly sha256: string;
}

export interface Manifest {
  readonly formatVersion: number;
  readonly tool: string;
  readonly build: string;
  /** `rerun`: a single target ran on the trees as they stood, which may hold hand edits. */
  readonly trees: 'fresh' | 'rerun';
  readonly sources: readonly ManifestSource[];
  readonly variables: Readonly<Record<string, string>>;
  /** The further values that a script used, where a variable's command gave another result at its place of use. */
  readonly otherValues?: Readonly<Record<string, readonly string[]>>;
  readonly scripts: Readonly<Record<string, string>>;
  /** The sha256 of each declared file, the value of each declared environment variable, the digest of each release that it needs. */
  readonly dependencies: Readonly<Record<'files' | 'env' | 'releases', Readonly<Record<string, string>>>>;
  readonly files: readonly ManifestFile[];
}

export async function filesOf(entries: readonly Entry[]): Promise<ManifestFile[]> {
  const files: ManifestFile[] = [];
  for (const entry of entries) {
    const { path, kind, stats } = entry;
    if (kind === 'link') files.push({ path, kind, size: stats.size, sha256: sha256(linkTarget(entry)) });
    if (kind === 'file')
      files.push({
        path,
        kind: isExecutable(entry) ? 'executable' : 'file',
        size: stats.size,
        sha256: await hashEntry(entry),
      });
  }
  return files;
}

/** Prepares text for a record: hides credentials, and replaces the paths of the workspace and the project. */
export function publishable({ root, cwd, secrets }: Config, text: string): string {
  const relative = (from: string, folder: string, to: string): string =>
    folder === '/'
      ? from
      : from.replace(
          new RegExp(`(file://)?${folder.replace(/[^\w/]/g, '\\$&')}(?![\\w.-])`, 'g'),
          (_, scheme?: string) => (scheme ? `file:${to}` : to),
        );
  return relative(relative(hide(hideInUrls(text), secrets), root, '<workspace>'), cwd, '.');
}

export function publishableValues(config: Config, values: Iterable<readonly [string, string]>): Record<string, string> {
  const isSecret = (name: string): boolean =>
    isSecretName(name) || (config.scope.variables.get(name)?.isSecret ?? false);
  return sortedRecord([...values].map(([name, value]) => [name, isSecret(name) ? HIDDEN : publishable(config, value)]));
}

export interface Facts {
  readonly trees: readonly StoredTree[];
  readonly isFresh: boolean;
  readonly values: ReadonlyMap<string, string>;
  readonly dependencies: Manifest['dependencies'];
}

/** What only running the scripts can tell. Each is a field of the manifest only where it says something. */
export interface RunDetails {
  readonly otherValues?: Readonly<Record<string, readonly string[]>>;
}

function otherValuesOf(config: Config, { otherValues = {} }: RunDetails): Manifest['otherValues'] {
  const published = Object.entries(otherValues)
    .filter(([, values]) => values.length > 0)
    .map(([name, values]) => {
      const shown = values.map((value) => publishableValues(config, [[name, value]])[name]!);
      return [name, [...new Set(shown)]] as const;
    });
  return published.length > 0 ? sortedRecord(published) : undefined;
}

/** A manifest holds no timestamp and no detail of the machine, so the same release has the same manifest. */
export function manifestOf(
  config: Config,
  build: Build,
  { trees, isFresh, values, dependencies }: Facts,
  files: readonly ManifestFile[],
  run: RunDetails = {},
): Manifest {
  const originOf = (
    name: string,
    { definition: { type, url, revision }, pin }: Origin,
    path?: string,
  ): ManifestOrigin => ({ name, type, url: publishable(config, url), revision, path, pin });
  const sources = build.sources.map(({ name, path, version, license }, index) => ({
    ...originOf(name, trees[index]!.origin, path?.text),
    version,
    license,
    treeDigest: trees[index]!.origin.treeDigest,
    patchSets: trees[index]!.applied.map((set) => ({
      ...originOf(set.name, set.origin, set.path),
      prefix: set.prefix,
      files: set.files,
    })),
  }));
  return {
    formatVersion: FORMAT.version,
    tool: `buildcreator ${VERSION}`,
    build: build.name,
    trees: isFresh ? 'fresh' : 'rerun',
    sources,
    variables: publishableValues(config, values),
    otherValues: otherValuesOf(config, run),
    scripts: Object.fromEntries(
      Object.entries(build.scripts).flatMap(([name, script]) => (script ? [[name, sha256(script.written)]] : [])),
    ),
    dependencies: { ...dependencies, env: publishableValues(config, Object.entries(dependencies.env)) },
    files,
  };
}

const texts = record(string(), string());
const origin = { name: string(), type: string(), url: string(), pin: custom(isPin) };
export const RELATIVE_PATH = pipe(string(), check(isPlainRelative));
export const MANIFEST_SCHEMA = object({
  build: string(),
  sources: array(
    object({
      ...origin,
      patchSets: array(object({ ...origin, files: array(object({ name: string(), sha256: string() })) })),
    }),
  ),
  variables: texts,
  otherValues: optional(record(string(), array(string()))),
  scripts: texts,
  dependencies: object({ files: texts, env: texts, releases: texts }),
  files: array(object({ path: RELATIVE_PATH, kind: string(), sha256: string() })),
});

export const readManifest = (file: string): Manifest | undefined =>
  readStored<Manifest>(file, FORMAT, (data) => is(MANIFEST_SCHEMA, data));
