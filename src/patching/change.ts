// Patches are held as Latin-1 strings, one character a byte, so that no encoding is assumed or altered.

export interface BodyLine {
  /** What the format puts before the file's own text. A line with no `side` is all mark. */
  readonly mark: string;
  /** Without its LF, but with any CR. */
  readonly text: string;
  readonly side?: 'old' | 'new' | 'both';
}

/** What a patch does to one file. */
export interface Change {
  readonly format: 'git' | 'unified' | 'context' | 'normal';
  /** As written, prefix and all. None on the side where the file does not exist. */
  readonly oldName?: string;
  readonly newName?: string;
  /** Another name that `diff --git` gives a file that is made or deleted. GNU patch chooses between the two. */
  readonly spareName?: string;
  /** Its only hunk starts from nothing, so the file may be new though the header does not say so. */
  readonly mayCreate?: boolean;
  readonly move?: 'rename' | 'copy';
  /** git's lines on modes and blobs. */
  readonly gitHeaders?: readonly string[];
  readonly isBinary?: boolean;
  /** From `svn:executable`. */
  readonly executable?: boolean;
  /** Counts the commits of a mailbox. */
  readonly commit: number;
  readonly body: readonly BodyLine[];
}

export const namesOf = ({ oldName, newName, spareName }: Change): string[] =>
  [oldName ?? spareName ?? [], newName ?? spareName ?? []].flat();

/** The names of a change as they are when it is taken back. The body stays, since the tools reverse it. */
export function turnedRound(change: Change): Change {
  const { oldName, newName, body } = change;
  const mayCreate = body.some(({ mark }) => /^@@ \S+ \+0,0 |^--- 0 -/.test(mark));
  return { ...change, oldName: newName, newName: oldName, mayCreate };
}
