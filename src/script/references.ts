import type { Span } from './lexer.js';

export interface Reference extends Span {
  readonly name: string;
  /** Set where an underscore follows, as in `$build_x`: the name that the shell would have read. */
  readonly shellName?: string;
}

/** `$releaseOf(x)` is handled as a variable with this name. */
export const releaseOfName = (build: string): string => `releaseOf(${build})`;
export const buildInReleaseOf = (name: string): string | undefined => /^releaseOf\((.*)\)$/.exec(name)?.[1];

const CANDIDATE =
  /\\[^]|\$\$|\$\{([^{}\s]{1,255})\}|\$releaseOf\([ \t]*([^()\s]*)[ \t]*\)|\$([\w.+@\xaa-\uffff-]{1,255})/g;

/**
 * Finds each `$name` and `${name}` that is ours. The longest name wins, and one followed by a letter or digit is not
 * ours. `isShells` says whether a longer identifier, as in `$build_x`, belongs to the shell.
 */
export function findReferences(
  text: string,
  isOurs: (name: string) => boolean,
  isShells: (identifier: string) => boolean,
): Reference[] {
  const references: Reference[] = [];
  for (const { 0: whole, 1: braced, 2: build, 3: run, index: start } of text.matchAll(CANDIDATE)) {
    const end = start + whole.length;
    if (build !== undefined) references.push({ start, end, name: releaseOfName(build) });
    else if (braced !== undefined) {
      if (isOurs(braced) || buildInReleaseOf(braced) !== undefined) references.push({ start, end, name: braced });
      // As in `${other:-$version}`.
      else references.push(...findReferences(braced, isOurs, isShells).map((inner) => shifted(inner, start + 2)));
    } else if (run !== undefined) {
      const identifier = /^\w*/.exec(run)![0];
      for (let length = run.length; length > 0; length--) {
        const name = run.slice(0, length);
        if (/[A-Za-z\d]/.test(run[length] ?? '') || !isOurs(name)) continue;
        const shellName = length < identifier.length ? identifier : undefined;
        if (shellName === undefined || !isShells(shellName)) {
          references.push({ start, end: start + 1 + length, name, shellName });
        }
        break;
      }
    }
  }
  return references;
}

function shifted(reference: Reference, by: number): Reference {
  return { ...reference, start: reference.start + by, end: reference.end + by };
}

export interface Edit extends Span {
  readonly text: string;
}

export function applyEdits(text: string, edits: readonly Edit[]): string {
  let result = '';
  let done = 0;
  for (const edit of [...edits].sort((a, b) => a.start - b.start || a.end - b.end)) {
    result += text.slice(done, edit.start) + edit.text;
    done = edit.end;
  }
  return result + text.slice(done);
}
