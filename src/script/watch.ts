// Finds the line at which a script failed. A diagnosis may be lost here, but a result must never change, and a line
// is never guessed.
import { basename } from 'node:path';
import type { Position } from '../events/error.js';
import { lex } from './lexer.js';
import type { Note } from './notes.js';
import { positionAt, type Lines } from './substitute.js';
import TRAPS from './watch.bash';

/** Our traps could run inside the script's own, or show in `trap -p`. A sourced file or `eval` may set one unseen. */
const MAY_TOUCH_TRAPS = /\b(trap|source|eval|errtrace)\b|(^|[\s;&|({`])\.[ \t]|\bset[ \t][^\n;]*-[a-zA-Z]*E/;

const COMPOUND_END = String.raw`((^|[\s;])(done|fi|esac|\})|\))`;
/** Bash keeps the previous command's line when the redirection of a loop or group fails. It does print the right one. */
const COMPOUND_REDIRECTION = new RegExp(String.raw`${COMPOUND_END}[ \t]*[\d&]?[<>]`);
/** It also does in a pipeline that has no simple command. */
const COMPOUND_PIPELINE = new RegExp(String.raw`${COMPOUND_END}[^\n|]*\|&?\s*(while|until|for|if|case|\{)\s`);

function isWatched({ text }: Lines): boolean {
  const { contexts } = lex(text);
  const code = text.replace(/[^]/g, (char, at: number) => (contexts[at] === 'comment' ? ' ' : char));
  // `.` is an argument far more often than a command.
  const mentions = [...code.matchAll(new RegExp(MAY_TOUCH_TRAPS, 'g'))];
  return !mentions.some(
    ({ 0: word, index }) => !/\.[ \t]$|^source$/.test(word) || isCommandAt(code, index + word.search(/[.s]/)),
  );
}

function isCommandAt(code: string, at: number): boolean {
  return /(^|[\n;&|(){`!]|\b(if|then|do|else|elif|while|until|time|builtin|command)|\w=\S*)[ \t]*(\\\n\s*)?['"\\]?$/.test(
    code.slice(0, at).slice(-300),
  );
}

export const scriptNameOf = (script: Lines): string => `${basename(script.positions[0]?.file ?? 'script')}.sh`;

/** Blank lines put the script where it stands in the build file, so that bash's own messages give the right line. */
const firstLineOf = (script: Lines): number => Math.max(2, script.positions[0]?.line ?? 2);

/** The file that bash runs. It reads its prelude from standard input, which keeps the values of variables off the disk. */
export function scriptFileText(script: Lines): string {
  const traps = isWatched(script) ? TRAPS.split('\n').filter((line) => line.startsWith('trap ')) : [];
  const start = ['eval "$(cat)"', 'exec </dev/null', ...traps, ': "$BASH"'].join('; ');
  return `${start}${'\n'.repeat(firstLineOf(script) - 1)}${script.text}\n`;
}

/** Where the script stopped, if that is certain. */
export function failurePosition(
  script: Lines,
  status: number,
  notes: readonly Note[],
  logTail: string,
): Position | undefined {
  const complaint = complaintLine(script, status, logTail);
  if (complaint) return positionOfLine(script, complaint);
  const { text } = script;
  const lines = text.split('\n').filter((line) => COMPOUND_REDIRECTION.test(line));
  const hidesComplaint = lines.length > 0 && /[2&]>/.test(/\bexec\b/.test(text) ? text : lines.join('\n'));
  if ((status === 1 && hidesComplaint) || COMPOUND_PIPELINE.test(text)) return undefined;

  const [error, exit] = ['error', 'exit'].map((kind) => notes.findLast((note) => note.kind === kind));
  // Bash counts a subshell at its closing line.
  if (error && !error.text.startsWith('(')) return positionOfLine(script, Number(error.subject));
  // The last of these lines is 0, and the one before it called the outermost function.
  const call = error?.subject ?? exit?.subject.split(' ').at(-2);
  return (exit && onlyPositionOf(script, exit.text)) ?? positionOfLine(script, Number(call));
}

/** Bash gives a command in its own layout, so blanks are ignored, and so is all from the first thing that it rewrites. */
function onlyPositionOf(script: Lines, command: string): Position | undefined {
  const { text } = script;
  const { contexts } = lex(text);
  const start = command.replace(/(\d*[<>]|&>|\$[('"]|\|&)[^]*/, '').replace(/[\s;]/g, '');
  const kept = [...text.matchAll(/\\\n|[^]/g)].filter(
    ({ 0: char, index }) => !/[\s;]/.test(char) && contexts[index] !== 'comment',
  );
  const squeezed = kept.map(([char]) => char).join('');
  const found = new Set<Position>();
  for (let at = start ? squeezed.indexOf(start) : -1; at >= 0; at = squeezed.indexOf(start, at + 1))
    found.add(positionAt(script, kept[at]!.index));
  return found.size === 1 ? [...found][0] : undefined;
}

/** Where the command on a line of the file that bash runs starts. Bash may count it at its last line, or past the end. */
function positionOfLine(script: Lines, line: number): Position | undefined {
  const index = line - firstLineOf(script);
  if (!(index >= 0)) return undefined;
  const text = script.text.trimEnd();
  const { contexts } = lex(text);
  const breaks = [...text.matchAll(/(\\*)\n/g)].slice(0, index).map(({ 1: slashes = '', index: start }) => ({
    at: start + slashes.length,
    isEscaped: slashes.length % 2 === 1 && contexts[start] !== 'comment',
  }));
  const last = breaks.findLast(({ at, isEscaped }) => contexts[at] === 'code' && !isEscaped);
  return positionAt(script, last ? last.at + 1 : 0);
}

/** No trap knows the line of a syntax error, or of the redirection of a loop or group, but bash prints it. */
function complaintLine(script: Lines, status: number, logTail: string): number | undefined {
  const complaints = logTail.split('\n').filter((line) => line.includes(`${scriptNameOf(script)}: line `));
  const lineOf = (complaint = ''): number => Number(/: line (\d+):/.exec(complaint)?.[1]);
  const syntax = complaints.findLast((each) => /: line \d+: (syntax error|unexpected EOF)/.test(each));
  if (syntax && status === 2) return lineOf(syntax);
  const line = lineOf(complaints.at(-1));
  const isLast = logTail.endsWith(complaints.at(-1) ?? '');
  const isCompound = COMPOUND_REDIRECTION.test(script.text.split('\n')[line - firstLineOf(script)] ?? '');
  return isCompound && isLast && status === 1 ? line : undefined;
}
