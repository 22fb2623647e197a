import type { Position, Problem } from '../events/error.js';
import { anyAssignment, bareCode, mayBeAssigned, startsCommand } from './assignments.js';
import { formulaOf, holdsCommand } from './formula.js';
import { lex, type Context } from './lexer.js';
import type { PasteSite } from './paste.js';
import { namesFolder, operatorReads, readNames, referencesIn } from './quoting.js';
import { applyEdits, type Edit, type Reference } from './references.js';
import type { ScriptScope } from './scope.js';
import { templateOf } from './template.js';
import { canBeShellVariable, isPasted, type Variable } from './variables.js';

/** Text that knows where each of its lines was written. */
export interface Lines {
  readonly text: string;
  readonly positions: readonly Position[];
}

/** Bash text in which each name of ours reads the shell variable that the prelude sets. No value is written into it. */
export interface Substituted extends Lines {
  /** The script as its author wrote it. */
  readonly written: string;
  readonly writtenAt: readonly Position[];
  /** Each name of ours that it reads, with the first place. */
  readonly uses: ReadonlyMap<string, Position>;
  readonly warnings: readonly Problem[];
  readonly errors: readonly Problem[];
}

export const UNKNOWN_VALUE = 'value-unknown';
export const STAMP_VARIABLE = '__bc_stamp';
export const NOTICES_VARIABLE = '__bc_notices';

/** The text that stands in a script for a variable that holds shell syntax. */
export type Paste = (variable: Variable, site: PasteSite) => string;

export function substitute(
  script: Lines,
  scope: ScriptScope,
  paste: Paste = (variable) => templateOf(variable, scope.variables),
): Substituted {
  const warnings: Problem[] = lex(script.text).unclosedHeredocs.map(({ start, end }) => ({
    code: 'unclosed-heredoc',
    message: 'this here-document is never closed, so the rest of the script is its text',
    at: positionAt(script, start),
    hint: `put ${script.text.slice(start, end).replace(/['"\\]/g, '')} on a line of its own, with no space around it`,
  }));
  const errors: Problem[] = [];
  const uses = new Map<string, Position>();
  const pasted = pasteCode(script, scope, paste, uses, warnings);
  const stamped = { ...pasted, text: callWriters(pasted, scope, errors) };
  const text = readNames(stamped.text, scope, (name, offset) => {
    if (!uses.has(name)) uses.set(name, positionAt(stamped, offset));
  });
  return { ...stamped, written: script.text, writtenAt: script.positions, text, uses, warnings, errors };
}

/** The same script with its values pasted in another way. */
export function substituteAgain({ written, writtenAt }: Substituted, scope: ScriptScope, paste: Paste): Substituted {
  return substitute({ text: written, positions: writtenAt }, scope, paste);
}

function lineIndex(text: string, offset: number): number {
  let index = 0;
  for (let at = text.indexOf('\n'); at >= 0 && at < offset; at = text.indexOf('\n', at + 1)) index++;
  return index;
}

export function positionAt({ text, positions }: Lines, offset: number): Position {
  return positions[lineIndex(text, offset)] ?? positions.at(-1)!;
}

/** Pastes each code value, until the script gives that variable a value of its own. */
function pasteCode(
  script: Lines,
  scope: ScriptScope,
  paste: Paste,
  uses: Map<string, Position>,
  warnings: Problem[],
): Lines {
  const { contexts, parameters } = lex(script.text);
  const code = bareCode(script.text, contexts);
  const positions = script.positions.map((position) => [position]);
  const edits: Edit[] = [];
  // `${dirs:?}` of several paths can keep each one word only if it is pasted. Such a value is never empty.
  const guarded = operatorReads(script.text, scope).flatMap(({ name, operator, start }): Reference | [] => {
    const variable = scope.variables.get(name);
    const isPaths =
      variable &&
      namesFolder(variable, scope) &&
      /\s/.test(formulaOf(variable, scope).text) &&
      !formulaOf(variable, scope).needsShell;
    return isPaths && /^:?[-?]/.test(operator) && contexts[start] === 'code'
      ? { name, start, end: parameters.get(start)! }
      : [];
  });
  const outside = referencesIn(script.text, contexts, scope).filter(
    ({ start }) => !guarded.some((each) => start > each.start && start < each.end),
  );
  for (const { start, end, name, shellName } of [...outside, ...guarded]) {
    const at = positionAt(script, start);
    const variable = scope.variables.get(name);
    if (!uses.has(name)) uses.set(name, at);
    if (shellName) {
      const message = `$${shellName} is read as $${name} followed by ${shellName.slice(name.length)}`;
      warnings.push({
        code: 'ambiguous-name',
        message,
        at,
        hint: `write \${${name}}${shellName.slice(name.length)}, or \${${shellName}} for the shell's`,
      });
    }
    if (variable?.wasWrapped && contexts[start] === 'code' && startsCommand(code, start)) {
      const message = `the lines of <${name}> are joined, and run as one command`;
      warnings.push({
        code: 'wrapped-command',
        message,
        at,
        hint: 'for several commands, put the value in <![CDATA[ ]]>',
      });
    }
    if (!variable || !isPasted(variable) || (canBeShellVariable(name) && mayBeAssigned(code, name, start))) continue;
    const context = contexts[start]!;
    const text = paste(variable, { script: script.text, code, start, context });
    if (context !== 'code' && context !== 'expanding' && holdsCommand(text) && !formulaOf(variable, scope).isScript) {
      warnings.push({
        code: UNKNOWN_VALUE,
        message: `between single quotes, $${name} stands for the text of its command, so the records cannot say what value is used`,
        at,
        hint: 'use double quotes; until then the result is not cached',
      });
    }
    edits.push({ start, end, text });
    positions[lineIndex(script.text, start)]?.push(
      ...text
        .split('\n')
        .slice(1)
        .map(() => at),
    );
  }
  return { text: applyEdits(script.text, edits), positions: positions.flat() };
}

const WRITERS = {
  writeVersions: { command: `printf %s "$${STAMP_VARIABLE}"`, example: 'REVISIONS.txt' },
  writeLicenses: { command: `printf %b "$${NOTICES_VARIABLE}"`, example: 'NOTICES.txt' },
};

/** `writeLicenses` is not a reserved name, so a variable or source of the config, or of the shell, comes first. */
function isOtherName(text: string, start: number, scope: ScriptScope): boolean {
  const rest = text.slice(start + 1, start + 256);
  const isConfigs = [...scope.variables.keys(), ...scope.sources].some(
    (name) => name.startsWith('writeLicenses') && rest.startsWith(name),
  );
  const isShells = anyAssignment(text, 'writeLicenses') >= 0 || scope.env.writeLicenses !== undefined;
  return isConfigs || (isShells && !rest.startsWith('writeLicenses('));
}

/** Turns each `$writeVersions(file)` and `$writeLicenses(file)` into a command. */
function callWriters(script: Lines, scope: ScriptScope, errors: Problem[]): string {
  const { text } = script;
  const { contexts } = lex(text);
  const edits: Edit[] = [];
  for (const { 0: call, 1: name, index: start } of text.matchAll(/\\[^]|\$(writeVersions|writeLicenses)\b[ \t]*/g)) {
    if (!name || contexts[start] === 'comment' || start < (edits.at(-1)?.end ?? 0)) continue;
    if (name === 'writeLicenses' && isOtherName(text, start, scope)) continue;
    const { command, example } = WRITERS[name as keyof typeof WRITERS];
    const open = start + call.length;
    const close = text[open] === '(' ? closingParenthesis(text, contexts, open) : -1;
    const file = text.slice(open + 1, Math.max(open, close)).trim();
    if (contexts[start] === 'code' && file) {
      const word = /['"\\]|^~/.test(file) ? file : `"${file}"`;
      edits.push({ start, end: close + 1, text: `${command} >>${word}` });
    } else {
      const message = `$${name} needs a file, and must stand as a command, outside quotes and here-documents`;
      errors.push({
        code: 'bad-script',
        message,
        at: positionAt(script, start),
        hint: `write $${name}(${example}), or \\$${name} for the word itself`,
      });
    }
  }
  return applyEdits(text, edits);
}

function closingParenthesis(text: string, contexts: readonly Context[], open: number): number {
  for (let at = open, depth = 0; at < text.length && text[at] !== '\n'; at++) {
    if (contexts[at] !== 'code') continue;
    if (text[at] === '\\') at++;
    else if (text[at] === '(') depth++;
    else if (text[at] === ')' && --depth === 0) return at;
  }
  return -1;
}
