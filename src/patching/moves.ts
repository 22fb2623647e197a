import { namesOf, turnedRound, type Change } from './change.js';
import { pathOf, type Placement } from './placement.js';
import type { PatchFile } from './series.js';
import type { FileTrace, Trace } from './undone.js';

/** Follows the traced files and their lines to where a later patch moves them. */
export function following(traces: readonly Trace[], patch: PatchFile, placement: Placement): Trace[] {
  if (traces.length === 0) return [];
  const linesOn = ({ body }: Change, side: string): string[] =>
    body.flatMap((line) => (line.side === side ? line.text.trim() : []));
  const changes = patch.changes.map((change) => {
    const names = namesOf(patch.isReversed ? turnedRound(change) : change);
    const [from, to] = (change.move ? names.map((name) => [name]) : [names, names]).map((each) =>
      pathOf(each, patch, placement),
    );
    const [removed, added] = (patch.isReversed ? ['new', 'old'] : ['old', 'new']).map((side) => linesOn(change, side));
    return { from, to, isCopy: change.move === 'copy', removed: removed!, added: new Set(added) };
  });
  const follow = (file: FileTrace, _: number, all: readonly FileTrace[]): FileTrace => {
    const own = changes.find(({ from, isCopy }) => from === file.path && !isCopy);
    if (!own) return file;
    // The traced patch may itself have moved a line, and a revert then moves it back.
    const wasIn = (path: string | undefined, line: string): boolean =>
      all.some((each) => each.path === path && each.before.includes(line));
    const moved = own.removed.filter((line) =>
      changes.some(({ to, added }) => to !== own.to && added.has(line) && !(line && wasIn(to, line))),
    );
    return { ...file, path: own.to ?? file.path, moved: [...(file.moved ?? []), ...moved] };
  };
  return traces.map((trace) => ({ ...trace, files: trace.files.map(follow) }));
}
