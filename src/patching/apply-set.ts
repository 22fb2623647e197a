import { hasArchiveName } from '../archive/detect.js';
import type { PatchSet, Source } from '../config/model.js';
import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import { namesIn } from '../system/tree.js';
import { applyFile } from './apply-file.js';
import { Draft } from './draft.js';
import { allPrefixes, otherPlacements, place, type Placement } from './placement.js';
import type { PatchFile } from './series.js';
import type { Remark } from './tools.js';

const MOST_TRIALS = 5;

export const remarkLines = (remarks: readonly Remark[]): string =>
  remarks
    .slice(0, 20)
    .map(({ file, text }) => `${file}: ${text}`)
    .join('\n');

/** Applies a whole set to a draft of the tree, for the caller to commit. The tree itself is not touched. */
export async function draftSet(
  job: Job,
  patches: readonly PatchFile[],
  set: PatchSet,
  source: Source,
  tree: string,
  scratch: () => string,
): Promise<Draft> {
  /** A draft with these applied, if they all do. */
  const trial = async (files: readonly PatchFile[], at: Placement): Promise<Draft | undefined> => {
    const draft = new Draft(tree, scratch());
    for (const file of files) if ((await applyFile(job, file, at, draft)).conflicts.length > 0) return undefined;
    return draft;
  };
  const works = (files: readonly PatchFile[], at: Placement): Promise<unknown> =>
    trial(files, at).catch((error: unknown) => (error instanceof BuildError ? false : Promise.reject(error as Error)));
  const betterPlace = async (tried?: Placement): Promise<string | undefined> => {
    for (const other of otherPlacements(patches, set, tree, tried).slice(0, MOST_TRIALS))
      if (await works(patches, other))
        return hintFor(other, tried, patches) + (set.path ? '' : stripHint(other, source, tree));
    return undefined;
  };
  const betterSeriesLine = async (index: number, at: Placement): Promise<string | undefined> => {
    const patch = patches[index]!;
    // New files would fit at any prefix.
    if (patch.prefix === undefined || patch.changes.every(({ oldName, mayCreate }) => !oldName || mayCreate)) return;
    for (const prefix of allPrefixes([patch]))
      if (prefix !== patch.prefix && (await works([...patches.slice(0, index), { ...patch, prefix }], at)))
        return `it applies with -p${prefix} after its name in the series`;
    return undefined;
  };

  let placement: Placement;
  try {
    placement = place(patches, set, source, tree);
  } catch (error) {
    if (!(error instanceof BuildError) || error.problems[0]!.hint) throw error;
    const hint = (await betterPlace()) ?? `check its <source>; upstream may have moved or removed those files`;
    throw new BuildError(error.code, error.message, { ...error.problems[0], hint });
  }

  const draft = new Draft(tree, scratch());
  for (const [index, patch] of patches.entries()) {
    const { conflicts, fuzz } = await applyFile(job, patch, placement, draft);
    if (conflicts.length === 0) {
      if (fuzz.length > 0)
        job.warn({
          code: 'patch-fuzz',
          message: `${patch.name} applies to ${source.name} only with fuzz`,
          detail: remarkLines(fuzz),
          at: set.at,
          hint: 'check the result, and refresh the patch',
        });
      continue;
    }
    const before = await trial(patches.slice(0, index), placement);
    const isUndone = before && (await applyFile(job, patch, placement, before, 'reverse')).conflicts.length === 0;
    const hint = (await betterSeriesLine(index, placement)) ?? (await betterPlace(placement));
    // A file that a patch removes is also missing wherever it is looked for by mistake.
    if (isUndone && !(hint && patch.changes.every(({ newName }) => newName === undefined))) {
      throw new BuildError('patch-applied', `${patch.name} is already applied in ${source.name}`, {
        hint: `if upstream has it, drop it from ${set.name}`,
      });
    }
    const blamed = hint?.includes('<prefix>') ? set.prefix : hint?.includes('<path>') ? set.path : undefined;
    throw new BuildError('patch-rejected', `${patch.name} does not apply to ${source.name}`, {
      detail: remarkLines(conflicts),
      at: blamed?.at ?? set.at,
      hint:
        hint ??
        `nothing of ${set.name} was applied; take the patch out, redo its change in the tree, and run \`buildcreator mkpatch ${source.name}\``,
    });
  }
  return draft;
}

function hintFor(other: Placement, tried: Placement | undefined, patches: readonly PatchFile[]): string {
  const prefix =
    other.prefix !== tried?.prefix && patches.some((patch) => patch.prefix === undefined)
      ? [`<prefix>${other.prefix}</prefix>`]
      : [];
  const path = other.path !== (tried?.path ?? '') || prefix.length === 0 ? [`<path>${other.path || '.'}</path>`] : [];
  return `it applies with ${[...prefix, ...path].join(' and ')}`;
}

/** A forgotten `<strip>` misleads the scripts too, so mending only the patch set would not do. */
function stripHint({ path }: Placement, source: Source, tree: string): string {
  const [only, ...others] = namesIn(tree);
  const isTopFolder =
    hasArchiveName(source.definition.url) && !source.path && others.length === 0 && path.split('/')[0] === only;
  return isTopFolder
    ? `; or drop the folder ${only} with <strip>${(source.strip?.count ?? 0) + 1}</strip> in the source`
    : '';
}
