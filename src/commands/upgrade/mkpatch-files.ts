import type { Job } from '../../events/job.js';
import { listOf } from '../../events/wording.js';
import { BY_HAND, BY_SCRIPT, type Changes } from '../../workspace/tree-changes.js';

export interface ChosenFiles {
  /** Those that go into the patch. */
  readonly files: readonly string[];
  /** All the others that differ. Those in none of the lists below are new files that were not named. */
  readonly leftOut: readonly string[];
  /** Changed by scripts alone. */
  readonly byScripts: readonly string[];
  /** They may hold both a hand edit and a script's change. */
  readonly mixed: readonly string[];
  /** Outside the paths that were named. */
  readonly elsewhere: readonly string[];
}

/** Sorts the files that differ from a fresh tree. `named` are paths from the top of the tree. */
export function chooseFiles(
  job: Job,
  differences: readonly { path: string; change: string }[],
  { isComplete, authors }: Changes,
  named: readonly string[],
): ChosenFiles {
  const lists: Record<keyof ChosenFiles, string[]> = {
    files: [],
    leftOut: [],
    byScripts: [],
    mixed: [],
    elsewhere: [],
  };
  const listFor = (path: string, isNew: boolean): keyof ChosenFiles => {
    const author = authors.get(path) ?? BY_HAND;
    if (named.includes(path)) return 'files';
    if (author === BY_SCRIPT && isComplete) return 'byScripts';
    const isUnderNamed = named.some((each) => each === '' || path.startsWith(`${each}/`));
    if (isNew && !isUnderNamed) return 'leftOut';
    if (named.length > 0 && !isUnderNamed) return 'elsewhere';
    return author === BY_HAND ? 'files' : 'mixed';
  };
  for (const { path, change } of differences) {
    const list = listFor(path, change === 'added');
    for (const each of new Set([list, list === 'files' ? list : 'leftOut'] as const)) lists[each].push(path);
  }

  const warn = (paths: readonly string[], message: string, hint: string): void => {
    if (paths.length > 0) job.warn({ code: 'unsure-edits', message: `${message}: ${listOf(paths, 5)}`, hint });
  };
  warn(
    lists.mixed,
    'left out, since hand edits cannot be told from what a script did to them',
    'name a file to put all of its changes in the patch',
  );
  warn(
    lists.files.filter((path) => (authors.get(path) ?? BY_HAND) !== BY_HAND),
    'the patch may also hold what a script did to these named files',
    'read the patch before you use it',
  );
  warn(
    isComplete ? [] : lists.files.filter((path) => !named.includes(path)),
    'nothing says who changed the files of this tree, so the patch may hold what a script did to these',
    'name the files that you edited',
  );
  return lists;
}
