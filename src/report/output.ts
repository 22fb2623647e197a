import { fstatSync, writeSync } from 'node:fs';
import { codeOf } from '../events/error.js';

type Colour = (text: string) => string;
export type Style = Readonly<Record<'bold' | 'dim' | 'red' | 'green' | 'yellow' | 'cyan', Colour>>;

/** Standard output or standard error. */
export interface Output {
  readonly isTerminal: boolean;
  readonly style: Style;
  write(text: string | Uint8Array): void;
}

function styleOf(isColoured: boolean): Style {
  const colour = (on: number, off = 39): Colour =>
    isColoured ? (text) => text && `\x1b[${on}m${text}\x1b[${off}m` : (text) => text;
  return {
    bold: colour(1, 22),
    dim: colour(2, 22),
    red: colour(31),
    green: colour(32),
    yellow: colour(33),
    cyan: colour(36),
  };
}

/** Avoids loading node:tty for a pipe or file, because that loads all of Node's networking code. */
export function isTty(fd: number): boolean {
  return fstatSync(fd).isCharacterDevice() && process.getBuiltinModule('node:tty').isatty(fd);
}

/** Writes are blocking, so a slow reader slows the script down instead of making output pile up in memory. */
export function outputTo(fd: 1 | 2): Output {
  const isTerminal = isTty(fd) && process.env.TERM !== 'dumb';
  let isGone = false;
  const write = (text: string | Uint8Array): void => {
    const bytes = typeof text === 'string' ? Buffer.from(text) : text;
    for (let done = 0; done < bytes.length && !isGone;) {
      try {
        done += writeSync(fd, bytes, done);
      } catch (error) {
        if (codeOf(error) === 'EAGAIN') Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2);
        // If the reader has closed the pipe, as `head` does, the run goes on so that the release is finished.
        else isGone = true;
        if (codeOf(error) === 'ENOSPC') process.exitCode = 1;
      }
    }
  };
  return { isTerminal, style: styleOf(isTerminal && !process.env.NO_COLOR), write };
}

/** Removes terminal control sequences from untrusted text, such as a server's message or a log. */
export function harmless(text: string): string {
  return text
    .replace(/\x1b\[[\d;?]*[A-Za-z]/g, '')
    .replace(/\r(?=\n|$)/g, '')
    .replace(/[\0-\x08\x0b-\x1f\x7f-\x9f]/g, '\ufffd');
}

/** Rows in columns. A cell may hold colours. */
export function table(rows: readonly (readonly string[])[], indent = ''): string {
  const widthOf = (cell: string): number => [...cell.replace(/\x1b\[\d+m/g, '')].length;
  const widths: number[] = [];
  for (const row of rows)
    row.slice(0, -1).forEach((cell, column) => (widths[column] = Math.max(widths[column] ?? 0, widthOf(cell))));
  const padded = (cell: string, column: number): string =>
    cell + ' '.repeat(Math.max(0, (widths[column] ?? 0) - widthOf(cell)));
  return rows.map((row) => `${(indent + row.map(padded).join('  ')).trimEnd()}\n`).join('');
}
