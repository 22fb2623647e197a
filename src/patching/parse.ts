import type { Rules } from '../compat/rules.js';
import { BuildError } from '../events/error.js';
import { indexLineOf } from './blobs.js';
import type { BodyLine, Change } from './change.js';
import {
  binaryHunks,
  contextHunks,
  Cursor,
  Malformed,
  NORMAL_HUNK,
  normalHunks,
  UNIFIED_HUNK,
  unifiedHunks,
} from './hunks.js';
import { isSameFile, readGitNames, readHeader, readName } from './names.js';

export interface Diff {
  readonly changes: readonly Change[];
  /** The `Only in` lines of `diff -r`, which are usually stray files but may be a forgotten `-N`. */
  readonly onlyIn: readonly string[];
  readonly gaps: readonly Gap[];
  /** The lines that belong to no change, such as a header or the message of each commit. */
  readonly description: readonly string[];
}

/** A change that a patch names and does not carry. It is an error unless the file is excluded. */
export interface Gap {
  readonly names: readonly string[];
  readonly error: BuildError;
}

const GIT_HEADER = /^((old|new|deleted file|new file) mode|index|(dis)?similarity index|(rename|copy) (from|to)) /;
const ABSENT = /\((nonexistent|revision 0)\)|\b1970-01-01 |\b1969-12-31 |\b(Jan +1 .* 1970|Dec 31 .* 1969)\b/;
const NOT_CARRIED =
  /^(Binary files|Symbolic links) .* and .* differ$|^Files .*(\/[^/]+) and .*\2 differ$|^File .* is a .* while file |^Cannot display: /;
const SVN_CURE = 'svn writes no content for an empty, copied or moved file: use `svn diff --git --show-copies-as-adds`';
const STRAY_HUNKS = 'it has hunks that are indented, quoted, combined or without file names';

/** Finds each change in a patch. Whatever GNU patch would pass over in silence is an error here. */
export function parseDiff(text: string, file: string, rules: Rules, onGap: 'throw' | 'list' = 'throw'): Diff {
  const parser = new Parser(new Cursor(text), file, rules, onGap);
  try {
    return parser.parse();
  } catch (error) {
    if (!(error instanceof Malformed)) throw error;
    throw new BuildError(
      'patch-malformed',
      `${file} is damaged near its line ${parser.cursor.at + 1}: ${error.message}`,
      { hint: 'make the patch again with diff -u, svn diff or git diff' },
    );
  }
}

class Parser {
  private readonly changes: Change[] = [];
  private readonly onlyIn: string[] = [];
  private readonly gaps: Gap[] = [];
  private readonly description: string[] = [];
  private commit = 0;
  /** Before a commit's first change come its message and notes, which may quote a diff. */
  private prose?: 'message' | 'notes';
  private hasStrayHunk = false;
  /** The name on an `Index:` line, as written, and whether anything has been carried for it. */
  private index?: { name: string; isBare: boolean };

  constructor(
    readonly cursor: Cursor,
    private readonly file: string,
    private readonly rules: Rules,
    private readonly onGap: 'throw' | 'list',
  ) {}

  parse(): Diff {
    const { cursor } = this;
    while (!cursor.isDone) {
      const line = cursor.peek();
      if (line.startsWith('diff --git ')) this.git();
      else if (line.startsWith('--- ') && cursor.peek(1).startsWith('+++ ')) this.plain('unified', unifiedHunks);
      else if (line.startsWith('*** ') && cursor.peek(1).startsWith('--- ') && cursor.peek(2).startsWith('********'))
        this.plain('context', contextHunks);
      else if (this.index && NORMAL_HUNK.test(line) && /^[<>]/.test(cursor.peek(1)))
        this.add({ format: 'normal', ...this.indexNames(), body: normalHunks(cursor) });
      else if (line.startsWith('Property changes on: ')) this.properties();
      else if (line.startsWith('Index: ')) this.startIndex();
      else this.otherLine();
    }
    this.endIndex();
    if (this.hasStrayHunk && this.changes.length === 0) throw new Malformed(STRAY_HUNKS);
    return { changes: this.changes, onlyIn: this.onlyIn, gaps: this.gaps, description: this.description };
  }

  /** Prose, unless it shows a change that would be lost. */
  private otherLine(): void {
    const { cursor } = this;
    const line = cursor.peek();
    this.description.push(line);
    if (/^(From|commit) [\da-f]{40}|^# HG changeset patch/.test(line)) {
      this.commit++;
      this.prose = line.startsWith('From') ? 'message' : 'notes';
    }
    if (this.prose === 'message' && /^(---$|diff -)/.test(line)) this.prose = 'notes';
    if (this.prose !== 'message') {
      if (NOT_CARRIED.test(line)) {
        const names = this.index
          ? [this.index.name]
          : (/^\w+ (?:files|links) (.*) and (.*) differ$/.exec(line)?.slice(1) ?? []);
        this.notCarried(names.map(readName), this.index ? `${this.index.name}: ${line}` : line);
      }
      if (/^Only in .*: /.test(line)) this.onlyIn.push(readName(line));
      if (/^diff --(cc|combined) /.test(line)) throw new Malformed(STRAY_HUNKS);
    }
    if (!this.prose) {
      if (UNIFIED_HUNK.test(line) && this.changes.length > 0) throw new Malformed('a hunk belongs to no file');
      const isIndented = /^[\s>]+\+\+\+ /.test(line) && /^[\s>]+@@ -\d/.test(cursor.peek(1));
      if (isIndented || (NORMAL_HUNK.test(line) && /^[<>] /.test(cursor.peek(1)))) throw new Malformed(STRAY_HUNKS);
      this.hasStrayHunk ||= /^[\s>]*@@+ -\d+/.test(line);
    }
    cursor.take();
  }

  private add(change: Omit<Change, 'commit'>): void {
    this.changes.push({ ...change, commit: this.commit });
    this.index = this.prose = undefined;
  }

  private notCarried(
    names: readonly (string | undefined)[],
    what: string,
    hint = 'make it with `git diff --binary`, or ship that file as a source and copy it in the build script',
  ): void {
    const error = new BuildError('patch-incomplete', `${this.file} names a change that it does not carry`, {
      detail: readName(what),
      hint,
    });
    if (this.onGap === 'throw') throw error;
    this.gaps.push({ names: names.flatMap((name) => (name && name !== '/dev/null' ? name : [])), error });
    this.index = this.prose = undefined;
  }

  private indexNames(): Pick<Change, 'oldName' | 'newName'> {
    const name = readName(this.index!.name);
    return { oldName: name, newName: name };
  }

  private startIndex(): void {
    const name = this.cursor.take().slice('Index: '.length);
    // svn repeats the line for a file's properties.
    if (name !== this.index?.name) this.endIndex();
    this.index = { name, isBare: /^={60,}$/.test(this.cursor.peek()) };
  }

  private endIndex(): void {
    if (this.index?.isBare) this.notCarried([readName(this.index.name)], `Index: ${this.index.name}`, SVN_CURE);
  }

  private fileHeaders(): [ReturnType<typeof readHeader>, ReturnType<typeof readHeader>] {
    return [
      readHeader(this.cursor.take().slice(4), this.index?.name),
      readHeader(this.cursor.take().slice(4), this.index?.name),
    ];
  }

  private plain(format: Change['format'], readHunks: (cursor: Cursor) => BodyLine[]): void {
    const [before, after] = this.fileHeaders();
    const body = readHunks(this.cursor);
    if (body.length === 0) {
      if (this.cursor.peek().startsWith('@@')) throw new Malformed('a hunk header cannot be read');
      // Headers alone stand before svn's properties.
      if (!this.cursor.peek(1).startsWith('Property changes on: '))
        this.notCarried(
          [before.name, after.name],
          `--- ${before.name}`,
          'it has file headers and no hunk: make it again',
        );
      this.index = undefined;
      return;
    }
    const has = (pattern: RegExp): boolean => body.some(({ mark }) => pattern.test(mark));
    const [fromNothing, toNothing] = [has(/^@@ -0,0 |^\*\*\* 0 \*/), has(/^@@ \S+ \+0,0 |^--- 0 -/)];
    const nameOf = ({ name, label }: typeof before, isEmpty: boolean): string | undefined =>
      name === '/dev/null' || (isEmpty && ABSENT.test(label)) ? undefined : name;
    const [oldName, newName] = [nameOf(before, fromNothing), nameOf(after, toNothing)];
    if (oldName === undefined && newName === undefined) throw new Malformed('it names no file');
    this.add({
      format,
      oldName,
      newName,
      mayCreate: fromNothing && !body.some(({ side }) => side === 'old' || side === 'both'),
      body,
    });
  }

  private git(): void {
    const { cursor } = this;
    const first = cursor.take();
    const headers: string[] = [];
    while (GIT_HEADER.test(cursor.peek())) headers.push(cursor.take());
    const valueOf = (pattern: RegExp): string | undefined =>
      headers.find((header) => pattern.test(header))?.replace(pattern, '');
    const [from, to] = [valueOf(/^(rename|copy) from /), valueOf(/^(rename|copy) to /)];
    let names: (string | undefined)[] | undefined = readGitNames(
      first.slice('diff --git '.length),
      from && readName(from),
      to && readName(to),
    );
    if (headers.some((header) => / 160000$/.test(header))) {
      if (cursor.peek().startsWith('--- ')) this.fileHeaders();
      unifiedHunks(cursor);
      return this.notCarried(
        names ?? [],
        `${first}: a submodule's commit`,
        'make the submodule a source of its own, or pin a revision that has the change',
      );
    }
    if (/^Binary files .* differ$/.test(cursor.peek())) return this.notCarried(names ?? [], cursor.take());
    const isBinary = cursor.peek() === 'GIT binary patch';
    let body = isBinary ? binaryHunks(cursor) : [];
    const { namesAsGnuPatch } = this.rules;
    let written = names;
    if (cursor.peek().startsWith('--- ') && cursor.peek(1).startsWith('+++ ')) {
      const stated = this.fileHeaders().map(({ name }) => (name === '/dev/null' ? undefined : name));
      names = stated.map((name, side) => {
        const own = written?.[side];
        // A name with spaces is cut short where an editor has dropped the tab after it.
        return name && (own && (!namesAsGnuPatch || own.startsWith(`${name} `)) ? own : name);
      });
      written = names.map((name, side) => name ?? written?.[side]);
      body = unifiedHunks(cursor);
      if (body.length === 0 && !cursor.peek(1).startsWith('Property changes on: ') && !this.index)
        throw new Malformed('file headers have no hunk after them');
    }
    if (!names) throw new Malformed('the names after diff --git cannot be told apart');
    const move = from === undefined ? undefined : valueOf(/^rename from /) === undefined ? 'copy' : 'rename';
    const gitHeaders = headers.filter((header) => !/^(rename|copy) /.test(header));
    if (body.length === 0 && !move && !gitHeaders.some((header) => header.includes('mode '))) {
      if (!cursor.peek(1).startsWith('Property changes on: '))
        this.notCarried(names, first, 'it has a header and no hunk: make it again');
      this.index = undefined;
      return;
    }
    const [oldName, newName] = [
      valueOf(/^new file mode /) ? undefined : names[0],
      valueOf(/^deleted file mode /) ? undefined : names[1],
    ];
    if (isBinary && !valueOf(/^index /)) gitHeaders.push(indexLineOf(body, !!oldName, !!newName));
    const [name, other] = oldName ? [oldName, written?.[1]] : [newName, written?.[0]];
    const isSpare = namesAsGnuPatch && !(oldName && newName) && name && other && !isSameFile(name, other);
    this.add({
      format: 'git',
      oldName,
      newName,
      spareName: isSpare ? other : undefined,
      move,
      gitHeaders,
      isBinary,
      body,
    });
  }

  private properties(): void {
    const { cursor } = this;
    const name = readName(cursor.take().slice('Property changes on: '.length));
    const last = this.changes.at(-1);
    const isLasts = [last?.oldName, last?.newName].some(
      (each) => each === name || (last?.format === 'git' && each?.endsWith(`/${name}`)),
    );
    if (!isLasts) this.endIndex();
    this.index = undefined;
    while (
      !cursor.isDone &&
      !/^(Index: |diff |Property changes on: )/.test(cursor.peek()) &&
      !cursor.peek(1).startsWith('+++ ')
    ) {
      const [, action, property] = /^(Added|Deleted|Modified|Name): (svn:\S+)/.exec(cursor.take()) ?? [];
      // In git's format the mode lines say it, and a deleted file needs no mode.
      if (isLasts && (last!.format === 'git' || last!.newName === undefined)) continue;
      if (property === 'svn:special' || property === 'svn:externals')
        this.notCarried(
          [name],
          `${name}: ${property}`,
          property === 'svn:special' ? 'use `svn diff --git` for links' : 'make the external a source of its own',
        );
      if (property !== 'svn:executable') continue;
      const executable = action === 'Name' ? cursor.peek().trim().startsWith('+') : action !== 'Deleted';
      if (isLasts) this.changes[this.changes.length - 1] = { ...last!, executable };
      else this.add({ format: 'unified', oldName: name, newName: name, executable, body: [] });
    }
  }
}
