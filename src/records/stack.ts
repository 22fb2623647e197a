import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Build, Source } from '../config/model.js';
import { isTool } from '../config/needs.js';
import { isFile } from '../system/files.js';
import { sha256 } from '../system/hash.js';
import type { Project } from '../workspace/project.js';
import { treeKey, treeOf, type Workspace } from '../workspace/workspace.js';
import {
  allSourcesOf,
  MANIFEST,
  SPARE_MANIFEST,
  versionOf,
  type Manifest,
  type ManifestSource,
  type NeededBuild,
} from './manifest.js';
import { describeSource } from './source.js';
import { conditionsIn } from './weakest-link.js';

/** What reaches a build through the builds that it needs, at any depth, once each. */
export interface Stack {
  readonly builds: readonly NeededBuild[];
  /** Without the build's own sources. */
  readonly sources: readonly ManifestSource[];
  /** The sources of a needed build that has neither a manifest nor trees to tell of them. */
  readonly unknown: readonly Source[];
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
    builds.set(name, {
      name,
      version: manifest && versionOf(manifest),
      isTool: isTool(build) || undefined,
      manifest: digest,
      sources: namesOf(build.sources),
      needs: namesOf(needs),
      ...(manifest && conditionsIn(manifest)),
    });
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
