import type { BodyLine } from './change.js';

/** Reads a patch line by line. */
export class Cursor {
  at = 0;
  /** The current file's part has CRLF on every line, headers too, so one CR is not the file's. */
  isCrlf = false;
  private readonly lines: string[];

  constructor(text: string) {
    this.lines = text.replace(/^\xef\xbb\xbf/, '').split('\n');
    if (this.lines.at(-1) === '') this.lines.pop();
  }

  get isDone(): boolean {
    return this.at >= this.lines.length;
  }

  /** For headers: without any CR. Empty past the end. */
  peek(ahead = 0): string {
    return (this.lines[this.at + ahead] ?? '').replace(/\r+$/, '');
  }

  take(): string {
    const line = this.peek();
    this.isCrlf = this.lines[this.at++]?.endsWith('\r') ?? false;
    return line;
  }

  /** For a line of a hunk. */
  takeExactly(): string {
    const line = this.lines[this.at++] ?? '';
    return this.isCrlf ? line.replace(/\r$/, '') : line;
  }
}

export class Malformed extends Error {}

export const UNIFIED_HUNK = /^@@ -(\d+)(?:,(\d+))? \+(\d+)(?:,(\d+))? @@/;
export const NORMAL_HUNK = /^\d+(,\d+)?[acd]\d+(,\d+)?$/;

const mark = (line: string): BodyLine => ({ mark: line, text: '' });

export function unifiedHunks(cursor: Cursor): BodyLine[] {
  const body: BodyLine[] = [];
  for (let header; (header = UNIFIED_HUNK.exec(cursor.peek()));) {
    let [old, added] = [Number(header[2] ?? 1), Number(header[4] ?? 1)];
    body.push(mark(cursor.peek()));
    cursor.at++;
    while (old > 0 || added > 0 || cursor.peek().startsWith('\\')) {
      // Editors drop blank lines at the end of a file, and the space that starts an empty or tab-led line.
      if (cursor.isDone && (old !== added || old > 3)) throw new Malformed('it ends in the middle of a hunk');
      const line = cursor.takeExactly().replace(/^(?=\r?$|\t)/, ' ');
      const side = ({ ' ': 'both', '-': 'old', '+': 'new' } as const)[line[0]!];
      if (side && side !== 'new') old--;
      if (side && side !== 'old') added--;
      if ((!side && !line.startsWith('\\')) || old < 0 || added < 0)
        throw new Malformed('a hunk has other lines than its @@ header counts');
      body.push(side ? { mark: line[0]!, text: line.slice(1), side } : mark(line));
    }
    // GNU patch would drop these without a word.
    let context = 0;
    while (cursor.peek(context).startsWith(' ')) context++;
    if (/^(\+(?!\+\+ )|-(?!-))/.test(cursor.peek(context)))
      throw new Malformed('a hunk has more lines than its @@ header counts');
    let blanks = 0;
    while (blanks < 5 && cursor.peek(blanks) === '') blanks++;
    if (UNIFIED_HUNK.test(cursor.peek(blanks))) cursor.at += blanks;
  }
  return body;
}

/** GNU patch checks the counts of these two formats itself. */
export function contextHunks(cursor: Cursor): BodyLine[] {
  const body: BodyLine[] = [];
  let half: 'old' | 'new' = 'old';
  while (
    !cursor.isDone &&
    /^(\*{15}|\*\*\* \d+(,\d+)? \*{4}|--- \d+(,\d+)? ----|[ !+-]([ \t]|$)|\\ |$)/.test(cursor.peek())
  ) {
    const isMark = /^(\*|---|\\)/.test(cursor.peek());
    if (/^[*-]{3}/.test(cursor.peek())) half = cursor.peek().startsWith('*') ? 'old' : 'new';
    const line = cursor.takeExactly();
    body.push(
      isMark || line.length < 2
        ? mark(line)
        : { mark: line.slice(0, 2), text: line.slice(2), side: line.startsWith(' ') ? 'both' : half },
    );
  }
  return body;
}

export function normalHunks(cursor: Cursor): BodyLine[] {
  const body: BodyLine[] = [];
  while (NORMAL_HUNK.test(cursor.peek()) || /^([<>]( |$)|---$|\\ )/.test(cursor.peek())) {
    const line = cursor.takeExactly();
    body.push(
      /^[<>] /.test(line)
        ? { mark: line.slice(0, 2), text: line.slice(2), side: line.startsWith('<') ? 'old' : 'new' }
        : mark(line),
    );
  }
  return body;
}

/** The forward and reverse blocks after `GIT binary patch`. */
export function binaryHunks(cursor: Cursor): BodyLine[] {
  const body = [mark(cursor.take())];
  while (/^(literal|delta) \d+$/.test(cursor.peek())) {
    body.push(mark(cursor.take()));
    // svn puts no blank line after the last block.
    while (/^[A-Za-z]\S+$/.test(cursor.peek())) body.push(mark(cursor.take()));
    body.push(mark(''));
    if (cursor.peek() === '') cursor.take();
  }
  return body;
}
