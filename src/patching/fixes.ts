import { posix } from 'node:path';
import type { PatchSet } from '../config/model.js';
import { BuildError, type Problem } from '../events/error.js';
import type { Job } from '../events/job.js';
import { listOf } from '../events/wording.js';
import type { AppliedSet } from '../workspace/state.js';
import type { Draft } from './draft.js';
import { isRevertOf, isTakenOut, type Trace } from './undone.js';

/** What a patch says of flaws, outside its hunks. */
export interface Flaws {
  /** On a line that holds `CVE:` and numbers, and nothing else. */
  readonly claimed: readonly string[];
  /** Anywhere in its name or description. That is a hint, and no claim: the patch may as well take a fix out. */
  readonly mentioned: readonly string[];
}

function numbersIn(lines: readonly string[]): string[] {
  const found = lines.flatMap((line) => line.match(/(?<![a-z])CVE[-_]\d{4}[-_]\d{4,}/gi) ?? []);
  return [...new Set(found.map((id) => id.toUpperCase().replaceAll('_', '-')))];
}

export function flawsIn(name: string, description: readonly string[]): Flaws {
  const isClaim = (line: string): boolean => /^(?:\xef\xbb\xbf)?CVE:(?:[\s,]*CVE-\d{4}-\d{4,})+[\s,]*$/i.test(line);
  return { claimed: numbersIn(description.filter(isClaim)), mentioned: numbersIn([name, ...description]) };
}

interface Patch {
  readonly name: string;
  readonly isReversed?: boolean;
  readonly flaws?: Flaws;
}

const nameOf = ({ name }: Patch): string => posix.normalize(name);
const stemOf = (name: string): string =>
  posix
    .basename(name)
    .toLowerCase()
    .replace(/\.(patch|diff)$/, '');

export const isClaimed = (set: PatchSet, patch: Patch): boolean =>
  Boolean(patch.flaws?.claimed.length) || set.fixes.some(({ file }) => file === nameOf(patch));

/**
 * The flaws that each of a set's patches fixes, by the config or by its own header. Throws if the config names a patch
 * that does not apply as it is written. `skipped` are those of which `<exclude>` leaves nothing.
 */
export function fixesOf(set: PatchSet, patches: readonly Patch[], skipped: readonly Patch[] = []): string[][] {
  const idle = new Map([
    ...skipped.map((patch) => [nameOf(patch), '<exclude> leaves out all that it changes'] as const),
    ...patches.flatMap((patch) => (patch.isReversed ? [[nameOf(patch), 'the series gives it -R'] as const] : [])),
  ]);
  const names = patches.map(nameOf);
  const problems = set.fixes.flatMap(({ id, file, at }): Problem[] => {
    const why = names.includes(file) ? idle.get(file) : `${set.name} applies no such patch`;
    if (why === undefined) return [];
    // A name that is merely like it may be the fix of another flaw.
    const meant = names.find((name) => name !== file && stemOf(name) === stemOf(file));
    const hint = meant ? `did you mean ${meant}?` : 'put the patch back, or remove the claim if upstream has the fix';
    return [{ code: 'fix-not-applied', message: `${file} is said to fix ${id}, but ${why}`, at, hint }];
  });
  if (problems.length > 0) throw new BuildError(problems[0]!.code, problems[0]!.message, problems);
  return patches.map((patch) => {
    const stated = set.fixes.flatMap(({ id, file }) => (file === nameOf(patch) ? id : []));
    return idle.has(nameOf(patch)) ? [] : [...new Set([...stated, ...(patch.flaws?.claimed ?? [])])].sort();
  });
}

/**
 * The sets of a tree, without the claims that `patches`, those of the last set, take back with `-R`: that of the same
 * patch under any name, and those in the header of a reversed one. Throws if the config makes such a claim.
 */
export function withoutTakenBack(
  applied: readonly AppliedSet[],
  patches: readonly (Patch & { readonly sha256: string })[],
  sets: readonly PatchSet[],
): AppliedSet[] {
  const last = applied.at(-1)!;
  return applied.map((set) => ({
    ...set,
    files: set.files.map((file, index) => {
      const later = patches.slice(set === last ? index + 1 : 0).filter(({ isReversed }) => isReversed);
      const kept = file.fixes?.filter((id) => {
        const undo = later.find(({ sha256, flaws }) => sha256 === file.sha256 || flaws?.claimed.includes(id));
        const claim = sets
          .find(({ name }) => name === set.name)
          ?.fixes.find((each) => each.id === id && each.file === nameOf(file));
        if (!undo || !claim) return !undo;
        throw new BuildError(
          'fix-not-applied',
          `${file.name} is said to fix ${id}, but ${last.name} takes that back with ${undo.name} -R`,
          { at: claim.at, hint: 'remove the claim, or that line of the series' },
        );
      });
      return { ...file, fixes: kept?.length ? kept : undefined };
    }),
  }));
}

/** The sets of a tree, without the claims of patches that `draft` holds nothing of. Throws if the config makes such a claim. */
export function withoutUndone(
  job: Job,
  applied: readonly AppliedSet[],
  traces: readonly Trace[],
  draft: Draft,
  sets: readonly PatchSet[],
): AppliedSet[] {
  const lost: { trace: Trace; ids: readonly string[] }[] = [];
  return applied.map((set) => ({
    ...set,
    files: set.files.map((file, index) => {
      const trace = traces.find((each) => each.set === set.name && each.index === index);
      if (!trace || !file.fixes) return file;
      // A revert is often made from a copy of the fix, header and all.
      const copied = lost.flatMap((each) => (isRevertOf(trace, each.trace) ? each.ids : []));
      if (file.fixes.every((id) => copied.includes(id))) return { ...file, fixes: undefined };
      const changed = trace.files;
      const undone = changed.filter((each) => isTakenOut(each, draft.read(each.path))).map(({ path }) => path);
      if (undone.length === 0) return file;
      const { fixes, at } = sets.find(({ name }) => name === set.name)!;
      const claim = fixes.find((each) => each.file === nameOf(file));
      const said = `${file.name} is said to fix ${listOf(file.fixes)}, but later patches take out`;
      if (undone.length < changed.length) {
        const message = `${said} its change to ${listOf(undone, 5)}`;
        job.warn({ code: 'fix-partial', message, at: claim?.at ?? at, hint: 'check that the fix holds without it' });
        return file;
      }
      const message = `${said} all that it changes`;
      if (claim)
        throw new BuildError('fix-not-applied', message, {
          at: claim.at,
          hint: 'drop the patch that undoes it, or remove the claim; if a later patch has a better fix, name that one',
        });
      lost.push({ trace, ids: file.fixes });
      job.warn({ code: 'fix-undone', message, at, hint: 'its CVE: line does not count, so the records leave it out' });
      return { ...file, fixes: undefined };
    }),
  }));
}
