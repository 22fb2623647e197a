import { array, boolean, check, custom, is, object, optional, pipe, record, regex, string } from 'valibot';
import type { Build, Config, SourceTypeName } from '../config/model.js';
import { isPrivateEnv, isPrivateIn } from '../config/secrets.js';
import { tasksOfBuild } from '../config/tasks.js';
import { HIDDEN, hide, hideInUrls } from '../events/secrets.js';
import { isPin, sortedRecord } from '../sources/pin.js';
import type { Pin } from '../sources/source-type.js';
import { hashEntry, sha256 } from '../system/hash.js';
import { isPlainRelative } from '../system/paths.js';
import { readStored, type Format } from '../system/stored.js';
import { isExecutable, linkTarget, type Entry } from '../system/tree.js';
import { VERSION } from '../system/version.js';
import { SIGNATURE } from '../workspace/release-state.js';
import type { AppliedPatch, LicenseFile } from '../workspace/state.js';
import type { Layout } from './layout.js';

export const MANIFEST = 'release.json';
export const SBOM = 'sbom.cdx.json';
export const PROVENANCE = 'provenance.intoto.json';
export const SUMS = 'SHA256SUMS';
/** Where the manifest goes if a script has taken its name, since the records of dependent builds are made from it. */
export const SPARE_MANIFEST = '.release.json';
export const RECORD_NAMES: readonly string[] = [MANIFEST, SBOM, PROVENANCE, SUMS, SIGNATURE];

const FORMAT: Format = {
  name: 'release manifest',
  version: 1,
  cure: 'it was changed, or written by something else: get the release again',
};

/** It also has each setting of config/settings.ts that has a label. Those that other code reads are named here. */
export interface ManifestOrigin {
  readonly name: string;
  readonly type: SourceTypeName;
  readonly url: string;
  readonly revision?: string;
  readonly path?: string;
  readonly pin: Pin;
  readonly sha512?: string;
  readonly sha1?: string;
  readonly md5?: string;
  readonly signedBy?: readonly string[];
  readonly excludes?: readonly string[];
}

export interface ManifestPatchSet extends ManifestOrigin {
  readonly prefix?: number;
  readonly keepEmpty?: true;
  readonly files: readonly AppliedPatch[];
}

export interface ManifestSource extends ManifestOrigin {
  readonly version?: string;
  readonly license?: string;
  readonly supplier?: string;
  /** As the config gives them, with the version filled in. */
  readonly cpes?: readonly string[];
  readonly purl?: string;
  /** Its licence texts, as patched. */
  readonly licenseFiles?: readonly LicenseFile[];
  /** The tree digest of the pristine copy, as docs/formats.md defines it. */
  readonly treeDigest: string;
  /** What an image was made for. Its pin may be that of an index of several. */
  readonly platform?: string;
  readonly patchSets: readonly ManifestPatchSet[];
}

export interface NeededBuild {
  readonly name: string;
  readonly version?: string;
  /** The sha256 of its manifest. */
  readonly manifest: string;
  /** The names of its own sources, and of the builds that it needs directly. */
  readonly sources: readonly string[];
  readonly needs: readonly string[];
  /** As in its own manifest. `trees` is given only if it is `rerun`, and `files` are those that it declares. */
  readonly sandbox?: ManifestSandbox;
  readonly trees?: 'rerun';
  /** The names of its tests that have not passed. */
  readonly untested?: readonly string[];
  readonly files?: Readonly<Record<string, string>>;
}

export interface ManifestFile {
  readonly path: string;
  /** A link's size and digest are those of its target's text. */
  readonly kind: 'file' | 'executable' | 'link';
  readonly size: number;
  readonly sha256: string;
}

export interface ManifestSandbox {
  /** False under `--no-sandbox`. */
  readonly used: boolean;
  /** The scripts could reach the network. */
  readonly network: boolean;
  /** The digest of the host's tools, which are not pinned. */
  readonly hostTools?: string;
  readonly image?: ManifestSource;
  /** The digest of each path of the host that the scripts could read. */
  readonly mounts?: Readonly<Record<string, string>>;
  /** The folders that they shared with other runs and projects. */
  readonly caches?: readonly string[];
}

export interface ManifestTest {
  readonly name: string;
  /** `untested`: its programs are for a processor that nothing on its system could emulate. */
  readonly result: 'passed' | 'skipped' | 'untested';
  /** The sha256 of its script as written. */
  readonly script: string;
  readonly installed?: readonly { readonly path: string; readonly sha256: string }[];
  /** Without one, it had the build's tools. */
  readonly image?: ManifestSource;
  readonly emulator?: string;
}

export interface Manifest extends Layout {
  readonly formatVersion: number;
  readonly tool: string;
  /** For a release that was rebuilt from an old bundle, the tool whose rules it was made under. */
  readonly rules?: string;
  readonly build: string;
  /** The config's `version`, where `variables` lacks it because the scripts were not given it. */
  readonly version?: string;
  /** The config's `<supplier>`. */
  readonly supplier?: string;
  /** `rerun`: a single target ran on the trees as they stood, which may hold hand edits. */
  readonly trees: 'fresh' | 'rerun';
  readonly sources: readonly ManifestSource[];
  /** The builds that it needs at any depth, and those of their sources that are not in `sources`. */
  readonly neededBuilds?: readonly NeededBuild[];
  readonly neededSources?: readonly ManifestSource[];
  readonly variables: Readonly<Record<string, string>>;
  /** The further values that a script used, where a variable's command gave another result at its place of use. */
  readonly otherValues?: Readonly<Record<string, readonly string[]>>;
  readonly scripts: Readonly<Record<string, string>>;
  /** The sha256 of each declared file, the value of each declared environment variable, the digest of each release that it needs. */
  readonly dependencies: Readonly<Record<'files' | 'env' | 'releases', Readonly<Record<string, string>>>>;
  /** The declared files that a sandboxed build saw as newer than the oldest, in groups of one age, the newest last. */
  readonly newerFiles?: readonly (readonly string[])[];
  readonly sandbox?: ManifestSandbox;
  /** `prefix/` holds what the build added or changed. `deleted` is what it removed, each with all that was under it. */
  readonly prefix?: { readonly path: string; readonly deleted?: readonly string[] };
  /** The libraries beyond the C and C++ runtime that its programs, and those of its prefix, take from the host. */
  readonly hostLibraries?: readonly string[];
  /** The `<architecture>` that its programs were checked against, and the oldest glibc that they run on. */
  readonly architecture?: string;
  readonly glibc?: string;
  readonly tests?: readonly ManifestTest[];
  /** The files that hold the path of the workspace that made them. */
  readonly workspacePathIn?: readonly string[];
  readonly files: readonly ManifestFile[];
}

export function versionOf({ variables, version }: Manifest): string | undefined {
  const known = variables.version ?? version;
  return known && known !== HIDDEN ? known : undefined;
}

export function allSourcesOf({ sources, neededSources = [] }: Manifest): ManifestSource[] {
  return [...sources, ...neededSources];
}

/** `readerOf` gives a function that sees an entry's content while that is hashed. */
export async function filesOf(
  entries: readonly Entry[],
  readerOf?: (entry: Entry) => (data: Buffer) => void,
): Promise<ManifestFile[]> {
  const files: ManifestFile[] = [];
  for (const entry of entries) {
    const { path, kind, stats } = entry;
    if (kind === 'link') readerOf?.(entry)(Buffer.from(linkTarget(entry)));
    if (kind === 'link') files.push({ path, kind, size: stats.size, sha256: sha256(linkTarget(entry)) });
    if (kind === 'file')
      files.push({
        path,
        kind: isExecutable(entry) ? 'executable' : 'file',
        size: stats.size,
        sha256: await hashEntry(entry, readerOf?.(entry)),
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

export function publishableValues(
  config: Config,
  { scope }: Build,
  values: Iterable<readonly [string, string]>,
): Record<string, string> {
  return sortedRecord(
    [...values].map(([name, value]) => [name, isPrivateIn(scope, name) ? HIDDEN : publishable(config, value)]),
  );
}

export function publishableEnv(
  config: Config,
  build: Build,
  env: Readonly<Record<string, string>>,
): Record<string, string> {
  return sortedRecord(
    Object.entries(env).map(([name, value]) => [
      name,
      isPrivateEnv(config, build, name) ? HIDDEN : publishable(config, value),
    ]),
  );
}

/** The sha256 of each declared file and link. A password can be guessed from one, so a secret file has none. */
export async function publishableFiles(
  declared: readonly (Entry & { readonly isSecret?: boolean })[],
): Promise<Record<string, string>> {
  const digests: [string, string][] = [];
  for (const entry of declared)
    for (const { path, sha256 } of await filesOf([entry])) digests.push([path, entry.isSecret ? HIDDEN : sha256]);
  return Object.fromEntries(digests);
}

/** What a manifest is made from. A list that is empty, and a value that is a credential, are for `manifestOf` to hide. */
export type Facts = Omit<
  Manifest,
  'formatVersion' | 'tool' | 'rules' | 'build' | 'trees' | 'neededBuilds' | 'neededSources' | 'variables' | 'scripts'
> & {
  readonly stack: { readonly builds: readonly NeededBuild[]; readonly sources: readonly ManifestSource[] };
  readonly isFresh: boolean;
  readonly values: ReadonlyMap<string, string>;
};

function otherValuesOf(config: Config, build: Build, { otherValues = {} }: Facts): Manifest['otherValues'] {
  const published = Object.entries(otherValues)
    .filter(([, values]) => values.length > 0)
    .map(([name, values]) => {
      const shown = values.map((value) => publishableValues(config, build, [[name, value]])[name]!);
      return [name, [...new Set(shown)]] as const;
    });
  return published.length > 0 ? sortedRecord(published) : undefined;
}

const publishableMounts = ({ mounts }: ManifestSandbox): ManifestSandbox['mounts'] =>
  mounts &&
  Object.fromEntries(
    Object.entries(mounts).map(([path, digest]) => [path, digest.startsWith(HIDDEN) ? HIDDEN : digest]),
  );

/** A manifest holds no timestamp and no detail of the machine, so the same release has the same manifest. */
export function manifestOf(config: Config, build: Build, facts: Facts): Manifest {
  const { stack, dependencies } = facts;
  const ifAny = <T>(items: readonly T[] | undefined): readonly T[] | undefined => (items?.length ? items : undefined);
  return {
    formatVersion: FORMAT.version,
    tool: `buildcreator ${VERSION}`,
    rules: config.rules.earlierTool,
    build: build.name,
    version: facts.version,
    supplier: config.supplier,
    trees: facts.isFresh ? 'fresh' : 'rerun',
    sources: facts.sources,
    neededBuilds: ifAny(stack.builds),
    neededSources: ifAny(stack.sources),
    variables: publishableValues(config, build, facts.values),
    otherValues: otherValuesOf(config, build, facts),
    scripts: Object.fromEntries(
      tasksOfBuild(build).flatMap(({ name, script }) => (script ? [[name, sha256(script.written)]] : [])),
    ),
    dependencies: { ...dependencies, env: publishableEnv(config, build, dependencies.env) },
    newerFiles: facts.newerFiles,
    sandbox: facts.sandbox && { ...facts.sandbox, mounts: publishableMounts(facts.sandbox) },
    prefix: facts.prefix,
    hostLibraries: ifAny(facts.hostLibraries),
    architecture: build.runsOn.architecture?.text,
    glibc: facts.glibc,
    tests: ifAny(facts.tests),
    workspacePathIn: ifAny(facts.workspacePathIn),
    files: facts.files,
    modes: facts.modes,
    emptyFolders: facts.emptyFolders,
  };
}

const texts = record(string(), string());
const names = array(string());
const origin = {
  name: string(),
  type: string(),
  url: string(),
  pin: custom(isPin),
  signedBy: optional(names),
  excludes: optional(names),
  headers: optional(names),
};
const digests = array(object({ name: string(), sha256: string() }));
const patches = array(object({ name: string(), sha256: string(), fixes: optional(names) }));
const sources = array(
  object({
    ...origin,
    cpes: optional(names),
    licenseFiles: optional(digests),
    patchSets: array(object({ ...origin, files: patches })),
  }),
);
const sandbox = optional(
  object({ used: boolean(), network: boolean(), mounts: optional(texts), caches: optional(names) }),
);
export const RELATIVE_PATH = pipe(string(), check(isPlainRelative));
export const LAYOUT_FIELDS = {
  modes: optional(record(string(), pipe(string(), regex(/^[0-7]{1,4}$/)))),
  emptyFolders: optional(array(RELATIVE_PATH)),
};
export const MANIFEST_SCHEMA = object({
  ...LAYOUT_FIELDS,
  tool: string(),
  rules: optional(string()),
  build: string(),
  version: optional(string()),
  supplier: optional(string()),
  sources,
  neededBuilds: optional(
    array(
      object({ name: string(), manifest: string(), sources: names, needs: names, sandbox, files: optional(texts) }),
    ),
  ),
  neededSources: optional(sources),
  variables: texts,
  otherValues: optional(record(string(), array(string()))),
  scripts: texts,
  dependencies: object({ files: texts, env: texts, releases: texts }),
  newerFiles: optional(array(names)),
  sandbox,
  prefix: optional(object({ path: string(), deleted: optional(names) })),
  hostLibraries: optional(names),
  architecture: optional(string()),
  glibc: optional(string()),
  tests: optional(array(object({ name: string(), result: string() }))),
  workspacePathIn: optional(names),
  files: array(object({ path: RELATIVE_PATH, kind: string(), sha256: string() })),
});

export const readManifest = (file: string): Manifest | undefined =>
  readStored<Manifest>(file, FORMAT, (data) => is(MANIFEST_SCHEMA, data));
