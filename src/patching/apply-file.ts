import { chmodSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';
import type { Job } from '../events/job.js';
import { lookAt } from '../system/files.js';
import { isPlainRelative } from '../system/paths.js';
import { batchesOf } from './batches.js';
import { namesOf, turnedRound, type Change } from './change.js';
import { hasPureDeletion, holdsResult, matchLineEnds } from './content.js';
import { outsideTree, type Draft } from './draft.js';
import { includedChanges } from './exclude.js';
import { bestName, strip } from './names.js';
import type { Placement } from './placement.js';
import type { PatchFile } from './series.js';
import { applyBatch, type Aimed, type Outcome, type Remark } from './tools.js';

export interface FileOutcome extends Outcome {
  /** Files that were removed because they became empty, though the patch's header does not delete them. */
  readonly emptied: readonly string[];
}

/**
 * Applies one patch file to a draft, which is spoilt if there are conflicts. Each name is settled here and handed on
 * in one spelling, so that the tools change exactly the files that the draft has brought in.
 */
export async function applyFile(
  job: Job,
  patch: PatchFile,
  placement: Placement,
  draft: Draft,
  direction: 'forward' | 'reverse' = 'forward',
): Promise<FileOutcome> {
  const isUndo = direction === 'reverse';
  const reverse = isUndo !== (patch.isReversed ?? false);
  const batches = batchesOf(includedChanges(patch, placement));
  const all = { conflicts: [] as Remark[], fuzz: [] as Remark[], offsets: [] as Remark[], emptied: [] as string[] };
  for (const batch of reverse ? batches.reverse() : batches) {
    const results = batch.map((change) => aim(change, batch, patch, placement, draft, { reverse, isUndo }));
    const aimed = results.filter((result) => 'change' in result);
    const carried = aimed.filter(({ change, body }) => body.length > 0 || change.format === 'git');
    all.conflicts.push(...results.filter((result) => 'text' in result));
    if (carried.length > 0) {
      // Taking a deletion back is adding lines, which with fuzz would fit nearly anywhere.
      const exact = isUndo && reverse && carried.some(({ body }) => hasPureDeletion(body));
      const outcome = await applyBatch(job, carried, draft, { reverse, exact, keepsEmpty: patch.keepsEmpty ?? false });
      for (const kind of ['conflicts', 'fuzz', 'offsets'] as const) all[kind].push(...outcome[kind]);
    }
    if (all.conflicts.length > 0) break;
    for (const { change, from, to } of aimed) {
      const after = reverse ? from : to;
      if (!after) continue;
      if (change.format !== 'git' && !lookAt(draft.at(after))) all.emptied.push(after);
      if (change.executable !== undefined && !isUndo) setExecutable(draft.at(after), change.executable !== reverse);
    }
  }
  return all;
}

function aim(
  change: Change,
  batch: readonly Change[],
  patch: PatchFile,
  placement: Placement,
  draft: Draft,
  { reverse, isUndo }: { reverse: boolean; isUndo: boolean },
): Aimed | Remark {
  const prefix = patch.prefix ?? placement.prefix;
  const pathsOf = (names: readonly string[]): string[] => {
    const stripped = names.flatMap((name) => strip(name, prefix) ?? []);
    const paths = stripped
      .filter(isPlainRelative)
      .flatMap((name) => draft.bring(posix.join(placement.path, name)) ?? []);
    if (paths.length === 0 && stripped.length > 0) throw outsideTree(patch.name, stripped.at(-1)!);
    return paths;
  };
  const exists = (path: string): boolean => lookAt(draft.at(path)) !== undefined;
  const pick = (names: readonly string[]): string | undefined => {
    const paths = pathsOf(names);
    return bestName(paths.filter(exists)) ?? bestName(change.spareName ? withFewestNewFolders(paths, exists) : paths);
  };
  const isTwoFiles = change.move !== undefined;
  const one = isTwoFiles ? undefined : pick(namesOf(change));
  const [from, to] = [change.oldName, change.newName].map((name) => name && (isTwoFiles ? pick([name]) : one));
  if (isTwoFiles ? !from || !to : !one)
    return { file: namesOf(change).at(-1)!, text: `the name has too few folders for prefix ${prefix}` };

  const [before, after] = reverse ? [to, from] : [from, to];
  const { mayCreate } = reverse ? turnedRound(change) : change;
  if (before && !exists(before) && (!mayCreate || isUndo)) return { file: before, text: 'no such file' };
  const stats = after && after !== before ? lookAt(draft.at(after)) : undefined;
  const makesWay = (other: Change): boolean =>
    (other.move === 'rename' || !other.newName) && !!other.oldName && pathsOf([other.oldName]).includes(after!);
  if (stats?.isFile() && stats.size > 0 && !(reverse && change.move === 'copy') && !batch.some(makesWay))
    return { file: after!, text: 'the file exists already' };

  const lines =
    before && lookAt(draft.at(before))?.isFile() && !change.isBinary
      ? readFileSync(draft.at(before), 'latin1').split('\n')
      : [];
  const side = reverse ? 'new' : 'old';
  const body = matchLineEnds(change.body, lines, side);
  if (!isUndo && holdsResult(body, lines, side))
    return { file: before!, hunk: 1, text: 'the file has this change already' };
  return { change, from, to, body };
}

/** GNU patch's first test between two names for a new file. */
function withFewestNewFolders(paths: readonly string[], exists: (path: string) => boolean): string[] {
  const newFolders = (path: string): number => (exists(posix.dirname(path)) ? 0 : 1 + newFolders(posix.dirname(path)));
  return paths.filter((path) => newFolders(path) === Math.min(...paths.map(newFolders)));
}

function setExecutable(file: string | Buffer, executable: boolean): void {
  const stats = lookAt(file);
  if (stats?.isFile()) chmodSync(file, executable ? stats.mode | ((stats.mode & 0o444) >> 2) : stats.mode & ~0o111);
}
