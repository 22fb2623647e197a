import type { Build, Config } from '../config/model.js';
import { isTool } from '../config/needs.js';
import { isolationOf } from '../isolation/choose.js';
import { PREFIX_FOLDER } from '../isolation/prefix/layers.js';
import type { Manifest, ManifestSource } from '../records/manifest.js';
import { describeSource } from '../records/source.js';
import { manifestOfRelease, releaseDigest } from '../records/stack.js';
import { stampOf } from '../records/stamp.js';
import { digestOf, hashTree } from '../system/hash.js';
import type { BuiltFiles, VisibleDigests } from '../workspace/state.js';
import { Workspace } from '../workspace/workspace.js';
import { readingOf, withTodaysOrigins, type Origins } from './tree-state.js';

/** What is known of a needed release. A prediction may know some of what dependents will see of it, and not yet its records. */
export interface ReleaseFacts {
  /** Of the whole folder. */
  readonly digest?: string;
  /** Of its manifest. */
  readonly manifest?: string;
  readonly visible?: Partial<VisibleDigests>;
}

/** Only a build that cannot see the workspace tells a release's files from its records. */
export const wantsVisibleDigests = ({ builds }: Config): boolean =>
  builds.some((build) => !isolationOf(build).seesWorkspace);

/** `isWanted`: its visible digests are, even if the release was made before the config had a sandbox. */
export async function releaseFactsOf(workspace: Workspace, build: Build, isWanted: boolean): Promise<ReleaseFacts> {
  const { done } = workspace.releases.get(build.name) ?? {};
  if (!done) return {};
  const manifest = isWanted && !done.handover ? manifestOfRelease(workspace, build.name) : undefined;
  const visible = manifest ? await visibleDigestsOf(workspace, build, manifest) : done.handover;
  return {
    digest: done.seal.digest,
    manifest: releaseDigest(workspace, build.name),
    visible: visible && { withoutOutputs: visible.files, ...visible },
  };
}

export async function visibleDigestsOf(
  workspace: Workspace,
  build: Build,
  manifest: Manifest,
): Promise<VisibleDigests> {
  const records = workspace.releases.pathsOf(build.name, ['records']);
  const entries = workspace.releases.scan(build.name).filter(({ path }) => !records.has(path));
  const own = manifest.prefix ? entries.filter(({ path }) => path.startsWith(`${PREFIX_FOLDER}/`)) : [];
  const under = await Promise.all(
    build.needs
      .filter((need) => !isTool(need))
      .map(async (need) => (await releaseFactsOf(workspace, need, true)).visible?.prefix),
  );
  const built = workspace.releases.get(build.name)?.files?.digest;
  const files = built !== undefined && build.archives.length === 0 ? built : await hashTree(entries, 'linked');
  return {
    files,
    withoutOutputs: built ?? files,
    prefix: digestOf([await hashTree(own, 'linked'), manifest.prefix?.deleted, under]),
    keptSources: workspace.releases.get(build.name)?.files?.keptSources,
    ...linesOf(manifest.sources),
    needs: digestOf(build.needs.map(({ name }) => manifest.dependencies.releases[name])),
  };
}

function linesOf(sources: readonly ManifestSource[]): Pick<VisibleDigests, 'stamp' | 'notices'> {
  return {
    stamp: digestOf(stampOf(sources)),
    notices: digestOf(
      sources.map(({ name, version, license, licenseFiles, libraries = [] }) => [
        name,
        version,
        license,
        licenseFiles,
        ...libraries,
      ]),
    ),
  };
}

/** What dependents will see of a release once it is finished anew from the same files. `before` is what they last did. */
export function predictedVisibleDigests(
  config: Config,
  build: Build,
  files: BuiltFiles,
  before: ReleaseFacts['visible'],
  { hasSameOutputs, origins }: { hasSameOutputs: boolean; origins: Origins },
): ReleaseFacts['visible'] {
  const trees = build.sources.map((source, index) => withTodaysOrigins(files.sources[index]!, source, origins));
  const { stamp, notices } = linesOf(
    build.sources.map((source, index) => describeSource(config, source, trees[index]!)),
  );
  const knowsLicenses = build.sources.every((source, index) => trees[index]!.readBy?.[0] === readingOf(source)[0]);
  return {
    files: build.archives.length === 0 ? files.digest : hasSameOutputs ? before?.files : undefined,
    withoutOutputs: files.digest,
    prefix: before?.prefix,
    keptSources: files.keptSources,
    stamp,
    notices: knowsLicenses ? notices : undefined,
  };
}
