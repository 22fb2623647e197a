import { BuildError } from '../events/error.js';
import { namesOf, type Change } from './change.js';
import { isSkipped, type Placement } from './placement.js';
import type { PatchFile } from './series.js';

/** The changes that the set's `<exclude>` leaves. Throws if one of them is not carried by the patch. */
export function includedChanges(patch: PatchFile, placement: Placement): Change[] {
  const gap = patch.gaps?.find(({ names }) => !isSkipped(names, patch, placement));
  if (gap) throw gap.error;
  return patch.changes.filter((change) => {
    if (!change.move) return !isSkipped(namesOf(change), patch, placement);
    const [from, to] = [change.oldName!, change.newName!].map((name) => isSkipped([name], patch, placement));
    if (change.move === 'copy' || from === to) return !to;
    throw new BuildError(
      'patch-exclude',
      `${patch.name} renames ${change.oldName} to ${change.newName}, and <exclude> matches only one of the two`,
      { hint: 'exclude both paths, or neither' },
    );
  });
}
