// Tells whether later patches have taken a patch out again. The files decide, since a revert may have any name and form.

/** What a patch did to one file. Each is the text that `Draft.read` gives. */
export interface FileTrace {
  readonly path: string;
  readonly before: string;
  readonly after: string;
  /** The lines that later patches have moved from it to other files, trimmed. */
  readonly moved?: readonly string[];
}

/** What a patch that is claimed as a fix did to the tree. */
export interface Trace {
  readonly set: string;
  /** Its place among the patches of its set. */
  readonly index: number;
  readonly files: readonly FileTrace[];
}

/** More lines than a hunk has context on both sides. */
const LONGEST_RUN = 8;

/** The start and the end count as lines, so that what was added there has a place too. */
const linesOf = (text: string): string[] => ['\0start', ...text.split(/\r?\n/), '\0end'];

const runsOf = (lines: readonly string[], length: number): string[] =>
  lines.slice(length - 1).map((_, start) => lines.slice(start, start + length).join('\n'));

/** The shortest runs of lines that `text` has and `other` has not. They mark a change wherever its lines have moved to. */
function marksOf(text: string, other: string): string[] {
  const [lines, otherLines] = [linesOf(text), linesOf(other)];
  const marks = new Set<string>();
  let isMarked: boolean[] = [];
  for (let length = 1; length <= LONGEST_RUN; length++) {
    const known = new Set(runsOf(otherLines, length));
    const shorter = isMarked;
    isMarked = runsOf(lines, length).map((run, start) => {
      if (known.has(run)) return false;
      if (!shorter[start] && !shorter[start + 1]) marks.add(run);
      return true;
    });
  }
  return [...marks];
}

/** All that the patch took away is back in `now`, and what it added is gone, not merely moved. */
export function isTakenOut({ before, after, moved }: FileTrace, now: string): boolean {
  if (now === after) return false;
  const text = `\n${linesOf(now).join('\n')}\n`;
  const isThere = (mark: string): boolean => text.includes(`\n${mark}\n`);
  const lost = marksOf(before, after);
  if (now !== before && (lost.length === 0 || !lost.every(isThere))) return false;
  // A line such as an #include may have come back with another patch.
  const gained = marksOf(after, before);
  const elsewhere = new Set(moved);
  const remains = (mark: string): boolean =>
    isThere(mark) || mark.split('\n').every((line) => elsewhere.has(line.trim()));
  return gained.length === 0 || gained.filter(remains).length * 2 < gained.length;
}

/** `later` did nothing but put files back as they were before `earlier`. */
export const isRevertOf = (later: Trace, earlier: Trace): boolean =>
  later.files.length > 0 &&
  later.files.every(({ path, after }) => earlier.files.some((file) => file.path === path && file.before === after));
