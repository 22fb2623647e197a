import type { Change } from './change.js';
import { strip } from './names.js';

/** Groups the changes of a patch file so that one call of one tool can take each group, in the order to apply them. */
export function batchesOf(changes: readonly Change[]): Change[][] {
  return stepsOf(changes).flatMap((step) => {
    if (step[0]!.format !== 'git') return [step];
    const moved = new Set(step.flatMap(({ move, oldName }) => (move ? oldName : [])));
    // Deletions go first, since a file may take the place of a folder, a link or the like.
    const turnOf = ({ newName, oldName, isBinary }: Change): number =>
      (newName === undefined && !moved.has(oldName) ? 0 : 2) + (isBinary ? 1 : 0);
    return [0, 1, 2, 3].map((turn) => step.filter((change) => turnOf(change) === turn)).filter(({ length }) => length);
  });
}

/**
 * Runs of one commit in which no file is written twice. They are as long as they can be, since a copy in git's format
 * is of the file as it was before the commit.
 */
function stepsOf(changes: readonly Change[]): Change[][] {
  const kindOf = ({ format, commit }: Change): string => `${format === 'git'} ${commit}`;
  const steps: Change[][] = [];
  let written = new Set<string>();
  for (const change of changes) {
    const name = (change.newName ?? change.oldName)!;
    const key = strip(name, 1) ?? name;
    const last = steps.at(-1);
    if (last && kindOf(last[0]!) === kindOf(change) && !written.has(key)) last.push(change);
    else {
      steps.push([change]);
      written = new Set();
    }
    if (change.newName !== undefined || change.format !== 'git') written.add(key);
  }
  return steps;
}
