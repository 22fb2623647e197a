import type { Position, Problem } from '../events/error.js';
import type { Environment } from '../system/process.js';
import { anyAssignment, bareCode, mayBeAssigned, startsCommand } from './assignments.js';
import { builtinOf } from './builtins.js';
import { lex, type Context, type LiteralHeredoc } from './lexer.js';
import { applyEdits, findReferences, type Edit, type Reference } from './references.js';
import { hiddenText, templateOf, wordOf } from './template.js';
import { canBeShellVariable, isPasted, SHELL_READS, shellNameOf, type Variables } from './variables.js';

/** Text that knows where each of its lines was written. */
export interface Lines {
  readonly text: string;
  readonly positions: readonly Position[];
}

/** The names that a config gives to its scripts. */
export interface ScriptScope {
  readonly variables: Variables;
  readonly sources: ReadonlySet<string>;
  readonly env: Environment;
}

/** Bash text in which each name of ours reads the shell variable that the prelude sets. No value is written into it. */
export interface Substituted extends Lines {
  /** The script as its author wrote it. */
  readonly written: string;
  /** Each name of ours that it reads, with the first place. */
  readonly uses: ReadonlyMap<string, Position>;
  readonly warnings: readonly Problem[];
  readonly errors: readonly Problem[];
}

export const STAMP_VARIABLE = '__bc_stamp';

export function isOurs({ variables, sources }: ScriptScope, name: string): boolean {
  return variables.has(name) || builtinOf(name, sources) !== undefined || hiddenText(name) !== undefined;
}

export function substitute(script: Lines, scope: ScriptScope): Substituted {
  const warnings: Problem[] = lex(script.text).unclosedHeredocs.map(({ start, end }) => ({
    code: 'unclosed-heredoc',
    message: 'this here-document is never closed, so the rest of the script is its text',
    at: positionAt(script, start),
    hint: `put ${script.text.slice(start, end).replace(/['"\\]/g, '')} on a line of its own, with no space around it`,
  }));
  const errors: Problem[] = [];
  const uses = new Map<string, Position>();
  const pasted = pasteCode(script, scope, uses, warnings);
  const stamped = { ...pasted, text: callStamp(pasted, errors) };
  return { ...stamped, written: script.text, text: readVariables(stamped, scope, uses), uses, warnings, errors };
}

/** A shell word for the value of a code variable, and the names that it reads. */
export function substituteValue(name: string, scope: ScriptScope): Pick<Substituted, 'text' | 'uses'> {
  const variable = scope.variables.get(name)!;
  const uses = new Map<string, Position>();
  const text = wordOf(templateOf(variable, scope.variables));
  return { text: readVariables({ text, positions: [variable.at!] }, scope, uses), uses };
}

function lineIndex(text: string, offset: number): number {
  let index = 0;
  for (let at = text.indexOf('\n'); at >= 0 && at < offset; at = text.indexOf('\n', at + 1)) index++;
  return index;
}

export function positionAt({ text, positions }: Lines, offset: number): Position {
  return positions[lineIndex(text, offset)] ?? positions.at(-1)!;
}

function referencesIn(text: string, contexts: readonly Context[], scope: ScriptScope): Reference[] {
  const isShells = (name: string): boolean => scope.env[name] !== undefined || anyAssignment(text, name) >= 0;
  const all = findReferences(text, (name) => isOurs(scope, name), isShells);
  return all.filter(({ start }) => contexts[start] !== 'comment' && contexts[start] !== 'delimiter');
}

/** Pastes each code value, until the script gives that variable a value of its own. */
function pasteCode(script: Lines, scope: ScriptScope, uses: Map<string, Position>, warnings: Problem[]): Lines {
  const { contexts } = lex(script.text);
  const code = bareCode(script.text, contexts);
  const positions = script.positions.map((position) => [position]);
  const edits: Edit[] = [];
  for (const { start, end, name, shellName } of referencesIn(script.text, contexts, scope)) {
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
    const text = templateOf(variable, scope.variables);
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

/** Turns each `$writeVersions(file)` into a command. */
function callStamp(script: Lines, errors: Problem[]): string {
  const { text } = script;
  const { contexts } = lex(text);
  const edits: Edit[] = [];
  for (const { 0: call, index: start } of text.matchAll(/\\[^]|\$writeVersions\b[ \t]*/g)) {
    if (call.startsWith('\\') || contexts[start] === 'comment' || start < (edits.at(-1)?.end ?? 0)) continue;
    const open = start + call.length;
    const close = text[open] === '(' ? closingParenthesis(text, contexts, open) : -1;
    const file = text.slice(open + 1, Math.max(open, close)).trim();
    if (contexts[start] === 'code' && file) {
      const word = /['"\\]|^~/.test(file) ? file : `"${file}"`;
      edits.push({ start, end: close + 1, text: `printf %s "$${STAMP_VARIABLE}" >>${word}` });
    } else {
      const message = '$writeVersions needs a file, and must stand as a command, outside quotes and here-documents';
      errors.push({
        code: 'bad-script',
        message,
        at: positionAt(script, start),
        hint: 'write $writeVersions(REVISIONS.txt), or \\$writeVersions for the word itself',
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

/** Makes each name of ours read its shell variable, whatever the quoting around it. */
function readVariables(script: Lines, scope: ScriptScope, uses: Map<string, Position>): string {
  const { text } = script;
  const { contexts, literalHeredocs, expansions } = lex(text);
  const references = referencesIn(text, contexts, scope);
  const edits = references.map(({ start, end, name }): Edit => {
    if (!uses.has(name)) uses.set(name, positionAt(script, start));
    const read = `\${${shellNameOf(name)}}`;
    const splits = scope.variables.has(name) || hiddenText(name) !== undefined;
    const context = contexts[start];
    if (context === 'single') return { start, end, text: `'"${read}"'` };
    if (context === 'ansi') return { start, end, text: `'"${read}"$'` };
    return { start, end, text: context === 'code' && !splits ? `"${read}"` : read };
  });
  for (const { 0: opening, 1: name = '', index } of text.matchAll(SHELL_READS)) {
    const isRead = contexts[index] === 'code' || contexts[index] === 'expanding';
    if (!isRead || !isOurs(scope, name) || references.some(({ start }) => start === index)) continue;
    if (!uses.has(name)) uses.set(name, positionAt(script, index));
    // A part of a path is one word too.
    const end = expansions.find(({ start }) => start === index)?.end;
    if (end && contexts[index] === 'code' && /[%#]$/.test(opening) && !scope.variables.has(name))
      edits.push({ start: index, end: index, text: '"' }, { start: end, end, text: '"' });
  }
  return applyEdits(text, [...edits, ...literalHeredocs.flatMap((heredoc) => unquote(text, heredoc, references))]);
}

/** A quoted here-document that holds a name of ours becomes an unquoted one, with everything else escaped. */
function unquote(text: string, { word, body, terminator }: LiteralHeredoc, references: readonly Reference[]): Edit[] {
  const inside = references.filter(({ start }) => start >= body.start && start < body.end);
  if (inside.length === 0) return [];
  const delimiter = `__BC_END_${word.start}`;
  const escapes = [...text.slice(body.start, body.end).matchAll(/[\\$`]/g)]
    .map(({ 0: char, index }) => ({ start: body.start + index, end: body.start + index + 1, text: `\\${char}` }))
    .filter(({ start }) => !inside.some((reference) => start >= reference.start && start < reference.end));
  return [{ ...word, text: delimiter }, ...escapes, { ...terminator, text: delimiter }];
}
