import type { SourceTypeName } from '../config/model.js';
import { HIDDEN } from '../events/secrets.js';
import type { Library } from '../sources/prefetch/ecosystem.js';
import type { Pin } from '../sources/source-type.js';
import { hashEntry, sha256 } from '../system/hash.js';
import { isExecutable, linkTarget, type Entry } from '../system/tree.js';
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
  /** The tree digest of the pristine copy, as docs/reference/formats.md defines it. */
  readonly treeDigest: string;
  /** What an image was made for. Its pin may be that of an index of several. */
  readonly platform?: string;
  readonly patchSets: readonly ManifestPatchSet[];
  /** What its `<prefetch>`es brought in. */
  readonly libraries?: readonly Library[];
}

export interface NeededBuild {
  readonly name: string;
  readonly version?: string;
  /** It is not shipped, and neither is what lies only under it. */
  readonly isTool?: true;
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
  /** It installed a package on a system with only one user. */
  readonly owners?: 'untested';
}

/** A deb, rpm or image among the files, as it describes itself. */
export interface ManifestPackage {
  readonly path: string;
  readonly format: 'deb' | 'rpm' | 'oci';
  readonly name: string;
  /** With its revision. */
  readonly version: string;
  /** By the format's own name for it. */
  readonly architecture: string;
  readonly depends?: readonly string[];
  /** Of an image's manifest, which a registry knows it by. */
  readonly digest?: string;
  readonly base?: ManifestSource;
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
  readonly packages?: readonly ManifestPackage[];
  readonly tests?: readonly ManifestTest[];
  /** The files that hold the path of the workspace that made them. */
  readonly workspacePathIn?: readonly string[];
  readonly files: readonly ManifestFile[];
}

export function versionOf({ variables, version }: Manifest): string | undefined {
  const known = variables.version ?? version;
  return known && known !== HIDDEN ? known : undefined;
}

export const basesIn = ({ packages = [] }: Manifest): ManifestSource[] => [
  ...new Map(packages.flatMap(({ base }) => (base ? [[base.name, base]] : []))).values(),
];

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
