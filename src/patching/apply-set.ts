import { hasArchiveName } from '../archive/detect.js';
import type { PatchSet, Source } from '../config/model.js';
import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import { listOf } from '../events/wording.js';
import { pathMatcher } from '../system/glob.js';
import { namesIn } from '../system/tree.js';
import { applyFile, type FileOutcome } from './apply-file.js';
import { namesOf } from './change.js';
import { Draft } from './draft.js';
import { fixesOf, isClaimed } from './fixes.js';
import { following } from './moves.js';
import { allPrefixes, otherPlacements, pathOf, place, type Placement } from './placement.js';
import type { PatchFile } from './series.js';
import type { Remark } from './tools.js';
import type { Trace } from './undone.js';

const MOST_TRIALS = 5;

const remarkLines = (remarks: readonly Remark[]): string =>
  remarks
    .slice(0, 20)
    .map(({ file, text }) => `${file}: ${text}`)
    .join('\n');

export interface Drafted {
  readonly draft: Draft;
  /** For each patch, the ids of the flaws that it fixes. */
  readonly fixes: readonly string[][];
  /** Of each claimed fix so far, those of earlier sets first. */
  readonly traces: readonly Trace[];
}

/** Applies a whole set to a draft of the tree, for the caller to commit. The tree itself is not touched. */
export async function draftSet(
  job: Job,
  patches: readonly PatchFile[],
  set: PatchSet,
  source: Source,
  tree: string,
  scratch: () => string,
  earlier: readonly Trace[],
): Promise<Drafted> {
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
  let traces = [...earlier];
  for (const [index, patch] of patches.entries()) {
    const traced = isClaimed(set, patch) ? new Set(pathsOf(patch, placement).flat()) : [];
    const texts = [...traced].map((path) => ({ path, before: draft.read(path) }));
    const outcome = await applyFile(job, patch, placement, draft);
    const { conflicts } = outcome;
    if (conflicts.length === 0) {
      remarkOn(job, outcome, patch, set);
      traces = following(traces, patch, placement);
      const files = texts.map((text) => ({ ...text, after: draft.read(text.path) }));
      if (files.length > 0)
        traces.push({ set: set.name, index, files: files.filter((each) => each.before !== each.after) });
      continue;
    }
    const missing = conflicts.find(({ file }) => pathMatcher(source.excludes)(file));
    if (missing)
      throw new BuildError('patch-rejected', `${patch.name} changes ${missing.file}, which ${source.name} excludes`, {
        hint: `give ${set.name} the same <exclude>`,
      });
    const before = await trial(patches.slice(0, index), placement);
    const isUndone = before && (await applyFile(job, patch, placement, before, 'reverse')).conflicts.length === 0;
    const hint = (await betterSeriesLine(index, placement)) ?? (await betterPlace(placement));
    // A file that a patch removes is also missing wherever it is looked for by mistake.
    if (isUndone && !(hint && patch.changes.every((change) => !(patch.isReversed ? change.oldName : change.newName)))) {
      const state = patch.isReversed ? `has -R in the series, but is not applied` : 'is already applied';
      throw new BuildError('patch-applied', `${patch.name} ${state} in ${source.name}`, {
        hint: `if upstream has ${patch.isReversed ? 'taken it back' : 'it'}, drop it from ${set.name}`,
      });
    }
    const blamed = hint?.includes('<prefix>') ? set.prefix : hint?.includes('<path>') ? set.path : undefined;
    throw new BuildError('patch-rejected', `${patch.name} does not apply to ${source.name}`, {
      detail: remarkLines(conflicts),
      at: blamed?.at ?? set.at,
      hint:
        hint ??
        `nothing of ${set.name} was applied; take the patch out, redo its change in the tree (\`buildcreator shell BUILD\` leads there), and run \`buildcreator mkpatch ${source.name}\``,
    });
  }
  if (set.excludes.length > 0) remarkOnExcludes(job, patches, set, placement);
  return { draft, traces, fixes: appliedFixes(job, patches, set, placement) };
}

function pathsOf(patch: PatchFile, placement: Placement): string[][] {
  return [...patch.changes.map(namesOf), ...(patch.gaps ?? []).map(({ names }) => names)].map((names) =>
    names.flatMap((name) => pathOf([name], patch, placement) ?? []),
  );
}

function appliedFixes(job: Job, patches: readonly PatchFile[], set: PatchSet, placement: Placement): string[][] {
  const excluded = patches.map((patch) =>
    patch.isExcluded ? pathsOf(patch, placement).map((paths) => paths.findLast(patch.isExcluded!)) : [undefined],
  );
  const skipped = patches.filter((_, index) => !excluded[index]!.includes(undefined));
  const fixes = fixesOf(set, patches, skipped);
  for (const [index, ids] of fixes.entries()) {
    const paths = excluded[index]!.filter((path) => path !== undefined);
    if (ids.length > 0 && paths.length > 0)
      job.warn({
        code: 'fix-partial',
        message: `${patches[index]!.name} is said to fix ${listOf(ids)}, but <exclude> leaves out its change to ${listOf(paths, 5)}`,
        at: set.at,
        hint: 'check that the fix holds without it',
      });
  }
  return fixes;
}

function remarkOn(job: Job, { fuzz, offsets, emptied }: FileOutcome, patch: PatchFile, set: PatchSet): void {
  for (const { file, text } of offsets) job.output(`${patch.name}: ${file}: ${text}\n`);
  if (fuzz.length > 0)
    job.warn({
      code: 'patch-fuzz',
      message: `${patch.name} applies to ${set.source} only with fuzz`,
      detail: remarkLines(fuzz),
      at: set.at,
      hint: 'check the result, and refresh the patch',
    });
  if (emptied.length > 0 && set.keepEmpty === undefined)
    job.warn({
      code: 'patch-empties-file',
      message: `${patch.name} empties ${listOf(emptied, 20)}, and an emptied file is removed`,
      at: set.at,
      hint: 'add <keepEmpty>true</keepEmpty> to keep such files, as quilt and git do, or false to remove them without a warning',
    });
}

function remarkOnExcludes(job: Job, patches: readonly PatchFile[], set: PatchSet, placement: Placement): void {
  const paths = patches.flatMap((patch) => pathsOf(patch, placement).flat());
  for (const glob of set.excludes) {
    const skipped = [...new Set(paths.filter(pathMatcher([glob])))];
    if (skipped.length > 0) job.output(`${set.name}: <exclude> ${glob} skips ${listOf(skipped, Infinity)}\n`);
    else
      job.warn({
        code: 'exclude-unused',
        message: `<exclude> ${glob} matches nothing that ${set.name} changes`,
        at: set.at,
        hint: `a glob starts at the top of the tree; the set changes ${listOf([...new Set(paths)], 5)}`,
      });
  }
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
