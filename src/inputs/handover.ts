import { isConfined, type Build } from '../config/model.js';
import { PREFIX_FOLDER } from '../prefix/layers.js';
import type { Manifest } from '../records/manifest.js';
import { manifestOfRelease, releaseDigest } from '../records/stack.js';
import { stampOf } from '../records/stamp.js';
import { digestOf, hashTree } from '../system/hash.js';
import type { Handover } from '../workspace/state.js';
import type { Workspace } from '../workspace/workspace.js';

/** What is known of a needed release. A prediction may know what it will hand over, and not yet its records. */
export interface ReleaseFacts {
  /** Of the whole folder. */
  readonly digest?: string;
  /** Of its manifest. */
  readonly manifest?: string;
  readonly handover?: Handover;
  /** Its manifest names a version that is no longer the config's. */
  readonly hasOtherVersion?: boolean;
}

/** `hasSandbox`: the handover is wanted, even if the release was made before the config had a sandbox. */
export async function releaseFactsOf(workspace: Workspace, build: Build, hasSandbox: boolean): Promise<ReleaseFacts> {
  const { done } = workspace.releases.get(build.name) ?? {};
  if (!done) return {};
  const manifest = hasSandbox && !done.handover ? manifestOfRelease(workspace, build.name) : undefined;
  const handover = manifest ? await handoverOf(workspace, build, manifest) : done.handover;
  const recorded = !isConfined(build) && build.version !== undefined && manifestOfRelease(workspace, build.name);
  const hasOtherVersion = recorded && recorded.version !== build.version;
  return { digest: done.seal.digest, manifest: releaseDigest(workspace, build.name), handover, hasOtherVersion };
}

export async function handoverOf(workspace: Workspace, build: Build, manifest: Manifest): Promise<Handover> {
  const entries = workspace.releases.withoutRecords(build.name);
  const own = build.sandbox?.prefix ? entries.filter(({ path }) => path.startsWith(`${PREFIX_FOLDER}/`)) : [];
  const under = await Promise.all(
    build.needs.map(async (need) => (await releaseFactsOf(workspace, need, true)).handover?.prefix),
  );
  return {
    files: await hashTree(entries),
    prefix: digestOf([await hashTree(own), manifest.prefix?.deleted, under, ...build.hostLibraries]),
    stamp: digestOf(stampOf(manifest.sources)),
    notices: digestOf(
      manifest.sources.map(({ name, version, license, licenseFiles }) => [name, version, license, licenseFiles]),
    ),
    needs: digestOf(build.needs.map(({ name }) => manifest.dependencies.releases[name]).concat(build.version ?? [])),
  };
}

export const OLD_RECORDS = 'its records name an earlier release of a build that it needs, or another version';

/** A sandboxed build's inputs hold only the files of the releases that it needs, so its records can fall behind alone. */
export async function hasOldRecords(build: Build, released: (build: Build) => Promise<ReleaseFacts>): Promise<boolean> {
  if (!isConfined(build)) return build.version !== undefined && (await released(build)).hasOtherVersion === true;
  const [own, ...needed] = await Promise.all([build, ...build.needs].map((each) => released(each)));
  return (
    own!.handover !== undefined &&
    own!.handover.needs !== digestOf(needed.map(({ manifest }) => manifest).concat(build.version ?? []))
  );
}
