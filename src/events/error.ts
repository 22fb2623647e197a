import { closedToOwner } from './closed-path.js';

/** A line of a config or build file. */
export interface Position {
  readonly file: string;
  readonly line: number;
  readonly text: string;
}

/** An error or a warning, as data that any reporter can show. */
export interface Problem {
  /** Programs match on this, so it never changes. The message may be reworded. */
  readonly code: string;
  readonly message: string;
  readonly at?: Position;
  /** What to do about it. */
  readonly hint?: string;
  /** Supporting lines: a tool's output, the end of a log, the attempts made. */
  readonly detail?: string;
  /** Marks a warning that is listed among errors because it may explain them. */
  readonly isWarning?: boolean;
}

type Particulars = Pick<Problem, 'at' | 'hint' | 'detail'>;

/** An expected failure. Anything else that is thrown is a bug. */
export class BuildError extends Error {
  override readonly name = 'BuildError';
  readonly code: string;
  /** One problem, or every mistake that was found in a config. */
  readonly problems: readonly Problem[];

  constructor(code: string, message: string, particulars: Particulars | readonly Problem[] = {}) {
    super(message);
    this.code = code;
    this.problems = Array.isArray(particulars) ? particulars : [{ ...particulars, code, message }];
  }
}

export const SYSTEM_HINTS: Readonly<Record<string, string>> = {
  ENOSPC: 'the disk is full: free some space and run again',
  EDQUOT: 'the disk quota is used up: free some space and run again',
  EMFILE: 'raise the limit on open files with `ulimit -n`, or run fewer jobs with -j',
  EACCES: 'check the owner and mode of that path',
  EPERM: 'check the owner and mode of that path',
  EROFS: 'that file system is read-only',
};

/** Converts any thrown value to problems. `at` is used for those that have no position. */
export function problemsOf(error: unknown, at?: Position): Problem[] {
  if (error instanceof BuildError) return error.problems.map((problem) => ({ ...problem, at: problem.at ?? at }));
  const { message = String(error), code = '', syscall, path, stack } = Object(error) as Partial<NodeJS.ErrnoException>;
  const closed = code === 'EACCES' && path ? closedToOwner(path) : undefined;
  if (closed)
    return [
      {
        code: 'system',
        message: `${closed.path} has mode ${closed.mode}, so its owner cannot read it`,
        at,
        hint: 'if a script gave it that mode, add `chmod u+rX` for it there; only root can record and pack what is closed to its owner',
      },
    ];
  if (syscall) return [{ code: 'system', message, at, hint: SYSTEM_HINTS[code] }];
  return [{ code: 'bug', message, at, detail: stack, hint: 'this is a bug in buildcreator; -d shows where it is' }];
}

/** `-i` goes on after any failure but that of a signature. */
export function isUnignorable({ problems }: { readonly problems: readonly Problem[] }): boolean {
  return problems.some(({ code }) => code.startsWith('signature-'));
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function codeOf(error: unknown): string | undefined {
  return (Object(error) as { code?: string }).code;
}
