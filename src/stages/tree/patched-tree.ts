import type { Location, PatchSet, Source } from '../../config/model.js';
import type { Job } from '../../events/job.js';
import { checkedPristine, originOf } from '../../inputs/pristine.js';
import { shapeOf } from '../../inputs/tree-state.js';
import { draftSet } from '../../patching/apply-set.js';
import type { Draft } from '../../patching/draft.js';
import { withoutTakenBack, withoutUndone } from '../../patching/fixes.js';
import { readPatchSet, type PatchFile } from '../../patching/series.js';
import type { Trace } from '../../patching/undone.js';
import { digestsOfTexts, licensesIn } from '../../records/licenses.js';
import type { Pin } from '../../sources/source-type.js';
import type { LockedProject } from '../../workspace/project.js';
import type { AppliedSet, Origin, StoredTree } from '../../workspace/state.js';
import { expand } from './expand.js';

/** What a tree is made from. `Known` is what is known of a copy: all of its origin, or only its pin. */
export interface Supply<Known extends { readonly pin: Pin }> {
  readonly copyOf: (location: Location) => Promise<{ readonly folder: string; readonly origin: Known }>;
  readonly scratch: () => string;
}

export interface ReadSet<Known = Origin> {
  readonly set: PatchSet;
  /** The folder that it was read from. */
  readonly copy: string;
  readonly origin: Known;
  readonly patches: readonly PatchFile[];
}

export interface Unpatched<Known> {
  readonly folder: string;
  readonly origin: Known;
  /** The one top folder of each archive, before it was stripped. */
  readonly tops: readonly string[];
  readonly sets: readonly ReadSet<Known>[];
}

/** The sets that a tree has had so far. */
export interface Progress {
  readonly applied: readonly AppliedSet[];
  readonly traces: readonly Trace[];
}

/** With an `id` and a `shape`, it is what `prepare` and `patch` would have stored. */
export interface PatchedTree extends Progress, Pick<StoredTree, 'origin' | 'licenseFiles'> {
  /** In scratch. The caller may discard it. */
  readonly folder: string;
}

/** The pristine copies, each found unaltered. */
export function workspaceSupply(project: LockedProject): Supply<Origin> {
  return {
    copyOf: async (location) => ({
      origin: originOf(await checkedPristine(project, location)),
      folder: project.workspace.pristine(location),
    }),
    scratch: () => project.scratch.folder(),
  };
}

export async function readSet<Known extends { readonly pin: Pin }>(
  job: Job,
  set: PatchSet,
  { copyOf, scratch }: Supply<Known>,
): Promise<ReadSet<Known>> {
  const { folder, origin } = await copyOf(set);
  return { set, copy: folder, origin, patches: await readPatchSet(job, set, folder, scratch) };
}

/** Makes a tree outside the workspace's trees. `apply` patches it: as a build would, or as a trial that goes past a conflict. */
export async function treeAside<Known extends { readonly pin: Pin }, Result>(
  job: Job,
  source: Source,
  sets: readonly PatchSet[],
  supply: Supply<Known>,
  apply: (tree: Unpatched<Known>) => Promise<Result>,
): Promise<Result> {
  const { folder: copy, origin } = await supply.copyOf(source);
  const tops: string[] = [];
  const folder = await expand(job, source, origin.pin, copy, supply.scratch, (top) => tops.push(top));
  const read: ReadSet<Known>[] = [];
  for (const set of sets) read.push(await readSet(job, set, supply));
  return apply({ folder, origin, tops, sets: read });
}

/** A tree aside as `prepare` and `patch` make it, with their checks of claimed fixes. `sets` are the source's first few. */
export function patchedTree(
  job: Job,
  project: LockedProject,
  source: Source,
  sets: readonly PatchSet[] = source.patchSets,
  beforePatches?: (folder: string, tops: readonly string[]) => Promise<void>,
): Promise<PatchedTree> {
  const supply = workspaceSupply(project);
  return treeAside(job, source, sets, supply, async ({ folder, origin, tops, sets: read }) => {
    await beforePatches?.(folder, tops);
    const digests = (): StoredTree['licenseFiles'] => digestsOfTexts(licensesIn(folder, source));
    const licenseFiles = digests();
    let progress: Progress = { applied: [], traces: [] };
    for (const each of read) {
      const { draft, ...next } = await draftNext(job, source, folder, progress, each, supply.scratch);
      draft.commit();
      progress = withLicenses(next, digests());
    }
    return { folder, origin, licenseFiles, ...progress };
  });
}

/** Applies one more set to a draft of the tree, for the caller to commit. Throws if a claimed fix does not hold. */
export async function draftNext(
  job: Job,
  source: Source,
  tree: string,
  earlier: Progress,
  { set, origin, patches }: ReadSet,
  scratch: () => string,
): Promise<Progress & { readonly draft: Draft }> {
  const { draft, fixes, traces } = await draftSet(job, patches, set, source, tree, scratch, earlier.traces);
  const files = patches.map(({ name, sha256 }, index) => ({ name, sha256, fixes: fixes[index] }));
  const applied = withoutTakenBack(
    [
      ...earlier.applied,
      { name: set.name, origin, shape: shapeOf(set), prefix: set.prefix?.count, path: set.path?.text, files },
    ],
    patches,
    source.patchSets,
  );
  // A later set may still put a fix back.
  const isJudged = source.rules.checksUndoneFixes && set.name === source.patchSets.at(-1)!.name;
  return { draft, traces, applied: isJudged ? withoutUndone(job, applied, traces, draft, source.patchSets) : applied };
}

/** Notes the tree's licence texts as they are after its latest set. */
export function withLicenses({ applied, traces }: Progress, licenseFiles: AppliedSet['licenseFiles']): Progress {
  return { traces, applied: applied.with(-1, { ...applied.at(-1)!, licenseFiles }) };
}
