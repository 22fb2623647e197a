import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Build, Config, Location, Source } from '../config/model.js';
import { parsePurl, purlText } from '../config/purl.js';
import { statedOf } from '../sources/identity.js';
import { isFile } from '../system/files.js';
import { sha256 } from '../system/hash.js';
import type { Project } from '../workspace/project.js';
import type { Origin, StoredTree } from '../workspace/state.js';
import { treeKey, treeOf, type Workspace } from '../workspace/workspace.js';
import { firstSourceOf } from './first-made.js';
import { fixesIn } from './fixes.js';
import { storedLicenses } from './licenses.js';
import {
  allSourcesOf,
  MANIFEST,
  publishable,
  SPARE_MANIFEST,
  type Manifest,
  type ManifestOrigin,
  type ManifestSource,
  type NeededBuild,
} from './manifest.js';

/** What reaches a build through the builds that it needs, at any depth, once each. */
export interface Stack {
  readonly builds: readonly NeededBuild[];
  /** Without the build's own sources. */
  readonly sources: readonly ManifestSource[];
  /** The sources of a needed build that has neither a manifest nor trees to tell of them. */
  readonly unknown: readonly Source[];
}

/** A qualifier may be a URL, whose credentials cannot be found once it is encoded. */
function publishablePurl(config: Config, text: string): string {
  const purl = parsePurl(text);
  const pairs = Object.entries(purl.qualifiers ?? {}).map(
    ([name, value = '']) => [name, publishable(config, value)] as const,
  );
  return publishable(config, purlText({ ...purl, qualifiers: Object.fromEntries(pairs) }));
}

export function describeSource(config: Config, source: Source, tree: StoredTree): ManifestSource {
  const originOf = (
    name: string,
    { definition, pin, signedBy }: Origin,
    path?: string,
    location?: Location,
  ): ManifestOrigin => ({
    name,
    type: definition.type,
    url: publishable(config, definition.url),
    revision: definition.revision,
    path,
    pin,
    ...(location && statedOf(location)),
    sha512: definition.sha512,
    signedBy,
    headers: location && statedOf(location)?.headers?.map((line) => publishable(config, line)),
    excludes: location?.excludes.length ? location.excludes.map((glob) => publishable(config, glob)) : undefined,
  });
  // A release whose manifest has no licence digests is rebuilt to that same manifest.
  const first = firstSourceOf(config, source.name);
  const licenseFiles = first && !first.licenseFiles ? undefined : storedLicenses(tree);
  // So is one that was made before a patch's header could claim a fix.
  const hasNoFixes = first && fixesIn(first).length === 0;
  return {
    ...originOf(source.name, tree.origin, source.path?.text, source),
    version: source.version,
    license: source.license,
    cpes: source.cpes.length > 0 ? source.cpes : undefined,
    purl: source.purl && publishablePurl(config, source.purl),
    licenseFiles: licenseFiles?.length ? licenseFiles : undefined,
    treeDigest: tree.origin.treeDigest,
    platform: tree.origin.platform,
    patchSets: tree.applied.map(({ name, origin, path, prefix, files }) => {
      const set = source.patchSets.find((each) => each.name === name);
      return {
        ...originOf(name, origin, path, set),
        prefix,
        keepEmpty: set?.keepEmpty || undefined,
        files: hasNoFixes ? files.map(({ name, sha256 }) => ({ name, sha256 })) : files,
      };
    }),
  };
}

/** The manifest in a build's release folder, if that is still as we wrote it. */
export function manifestOfRelease(workspace: Workspace, build: string): Manifest | undefined {
  const { records = {}, done } = workspace.releases.get(build) ?? {};
  const name = MANIFEST in records ? MANIFEST : SPARE_MANIFEST;
  const file = join(workspace.release(build), name);
  const bytes = done && records[name] && isFile(file) ? readFileSync(file) : undefined;
  return bytes && sha256(bytes) === records[name] ? (JSON.parse(bytes.toString()) as Manifest) : undefined;
}

/** A manifest covers its whole release, and is the same wherever that was built. */
export function releaseDigest(workspace: Workspace, build: string): string {
  const { records, done } = workspace.releases.get(build) ?? {};
  return records?.[MANIFEST] ?? done?.seal.digest ?? '?';
}

/**
 * Reads the manifests of the needed releases. They are there after a cache restore, when the trees are not, and they
 * are part of the dependent's cache key.
 */
export function stackUnder({ config, workspace }: Project, top: Build): Stack {
  const builds = new Map<string, NeededBuild>();
  const sources = new Map<string, ManifestSource>();
  const unknown = new Set<Source>();
  const namesOf = (items: readonly { name: string }[]): string[] => items.map(({ name }) => name);
  const add = <T extends { name: string }>(to: Map<string, T>, items: readonly T[]): void => {
    for (const item of items) if (!to.has(item.name)) to.set(item.name, item);
  };
  const fromTrees = (build: Build): ManifestSource[] =>
    build.sources.flatMap((source) => {
      const tree = workspace.trees.get(treeKey(treeOf(build, source)));
      if (!tree) unknown.add(source);
      return tree ? describeSource(config, source, tree) : [];
    });
  const visit = (build: Build): void => {
    const { name, needs } = build;
    if (builds.has(name)) return;
    const manifest = manifestOfRelease(workspace, name);
    const digest = releaseDigest(workspace, name);
    builds.set(name, { name, manifest: digest, sources: namesOf(build.sources), needs: namesOf(needs) });
    add(sources, manifest ? allSourcesOf(manifest) : fromTrees(build));
    add(builds, manifest?.neededBuilds ?? []);
    needs.forEach(visit);
  };
  top.needs.forEach(visit);
  const own = new Set(namesOf(top.sources));
  return {
    builds: [...builds.values()],
    sources: [...sources.values()].filter(({ name }) => !own.has(name)),
    unknown: [...unknown].filter(({ name }) => !own.has(name) && !sources.has(name)),
  };
}
