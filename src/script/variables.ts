import type { Position } from '../events/error.js';

/** A piece of a value: `words` from the config, `text` from outside (`-D`, the caller's environment), or a name of ours. */
export type Part =
  | { readonly words: string }
  /** `inherits`: the text stands in for that variable of the starting environment, until the build's image is read. */
  | { readonly text: string; readonly inherits?: string }
  | { readonly name: string };

export interface Variable {
  readonly name: string;
  readonly parts: readonly Part[];
  /** The value with other variables filled in. Shell syntax, and the names of paths, stay as written. */
  readonly text: string;
  /** Holds shell syntax or a path of the workspace, so that it is pasted into a script as code. */
  readonly isCode: boolean;
  /** It is marked as a credential, or has no mark and is named like one or made from one. */
  readonly isSecret: boolean;
  /** No record holds its value: it is a credential, or made from something of the caller's that may be one. */
  readonly isPrivate: boolean;
  /** The variables of the environment that it reads itself, and that are set. */
  readonly envReads: readonly string[];
  /** Its `export` attribute. */
  readonly isExported?: boolean;
  /** Its lines were joined into one. */
  readonly wasWrapped: boolean;
  /** None for a `-D`. */
  readonly at?: Position;
}

export type Variables = ReadonlyMap<string, Variable>;

/** What a variable is worth. */
export interface Evaluated {
  readonly value: string;
  /** What each expansion of its formula gave, by its hidden name. */
  readonly outputs: ReadonlyMap<string, string>;
  /**
   * Present if a command in it failed. `isFatal`: it ended the shell, as an unset `${name:?}` does. `isInner`: a later
   * command succeeded, as the last of a pipeline may.
   */
  readonly failure?: { readonly stderr: string; readonly isFatal: boolean; readonly isInner: boolean };
}

export type Evaluation = ReadonlyMap<string, Evaluated>;

/** The names that the shell reads by itself in a text, as in `${version%%-*}`. */
const SHELL_READS = /(?<!\\)\$\{[#!]?([A-Za-z_]\w*)[^\w}]/g;

export const shellReadsIn = (text: string): string[] => [...text.matchAll(SHELL_READS)].map(([, name]) => name!);

export function shellReadsOf(parts: readonly Part[]): string[] {
  return parts.flatMap((part) => ('words' in part ? shellReadsIn(part.words) : []));
}

/** One that reads the caller's value, as `${OPTS:-} -g` does, is worked out once: pasted, it would read its own. */
export function isPasted({ name, isCode, parts }: Variable): boolean {
  return isCode && !shellReadsOf(parts).includes(name);
}

/** The quote marks in a value that open no string: the one in `it's`, or in `5" disk`. */
export function loneQuotes(words: string): number[] {
  const lone: number[] = [];
  for (const match of words.matchAll(
    /\\[^]|(?<=[A-Za-z\xc0-\uffff])'(?=[A-Za-z\xc0-\uffff])|'[^']*'|"(?:\\[^]|[^"\\])*"|['"]/g,
  )) {
    if (match[0].length === 1) lone.push(match.index);
  }
  return lone;
}

export function holdsShellSyntax(words: string): boolean {
  const quotes = words.match(/['"]/g)?.length ?? 0;
  return (
    /\$[\w{($]|[`\\;|&<>]|\{\S*(,|\.\.)\S*\}|^(\(|~(\/|$)|[A-Za-z_]\w*=)/.test(words) ||
    quotes > loneQuotes(words).length
  );
}

/** Names that bash sets itself, or refuses to have set. */
const BASHS_OWN =
  /^(_|BASH\w*|E?UID|PPID|GROUPS|S?RANDOM|SECONDS|EPOCH\w+|LINENO|FUNCNAME|PIPESTATUS|SHELLOPTS|O(PT(ARG|IND)|LDPWD)|PWD|IFS|DIRSTACK|HISTCMD)$/;

export function canBeShellVariable(name: string): boolean {
  return /^[A-Za-z_]\w*$/.test(name) && !BASHS_OWN.test(name);
}

/** The shell variable that holds one of ours: the name itself where the shell allows it. */
export function shellNameOf(name: string): string {
  if (canBeShellVariable(name)) return name;
  return `__bc_${name.replace(/[^A-Za-z\d]/gu, (char) => `_${char.codePointAt(0)!.toString(16)}_`)}`;
}
