// Makes each name of ours read its shell variable, so that no value is written into a script. A path is one word,
// whatever the name of the project's folder.
import { anyAssignment } from './assignments.js';
import { builtinOf } from './builtins.js';
import { formulaOf } from './formula.js';
import { lex, type Context, type LiteralHeredoc } from './lexer.js';
import { applyEdits, findReferences, type Edit, type Reference } from './references.js';
import { isOurs, type ScriptScope } from './scope.js';
import { isHiddenName } from './template.js';
import { shellNameOf, type Variable } from './variables.js';

/** The start of `${name:?}`, `${name%/*}` and the like. The name may be one that the shell itself cannot read. */
const WITH_OPERATOR = /(?<!\\)\$\{([#!]?)(releaseOf\([^()\s]*\)|[\w.+@-]+)(:?.)/g;

export function referencesIn(text: string, contexts: readonly Context[], scope: ScriptScope): Reference[] {
  const isShells = (name: string): boolean => scope.env[name] !== undefined || anyAssignment(text, name) >= 0;
  const all = findReferences(text, (name) => isOurs(scope, name), isShells);
  return all.filter(({ start }) => contexts[start] !== 'comment' && contexts[start] !== 'delimiter');
}

/** `onUse` hears of each name that is read, with its offset. */
export function readNames(text: string, scope: ScriptScope, onUse?: (name: string, offset: number) => void): string {
  const { contexts, literalHeredocs, parameters } = lex(text);
  const references = referencesIn(text, contexts, scope);
  const edits = references.map(({ start, end, name }): Edit => {
    onUse?.(name, start);
    const read = `\${${shellNameOf(name)}}`;
    const isOneWord = builtinOf(name, scope) !== undefined;
    const context = contexts[start];
    if (context === 'single') return { start, end, text: `'"${read}"'` };
    if (context === 'ansi') return { start, end, text: `'"${read}"$'` };
    if (isOneWord && isBareInTrap(text, start)) return { start, end, text: `\${${shellNameOf(name)}@Q}` };
    return { start, end, text: context === 'code' && isOneWord ? `"${read}"` : read };
  });
  for (const { name, nameStart, operator, start } of operatorReads(text, scope)) {
    const isRead = contexts[start] === 'code' || contexts[start] === 'expanding';
    if (!isRead || references.some((reference) => reference.start === start)) continue;
    onUse?.(name, start);
    edits.push({ start: nameStart, end: nameStart + name.length, text: shellNameOf(name) });
    const end = parameters.get(start);
    // After + come the script's own words, and not the value.
    if (!end || operator.endsWith('+') || !isOnePath(name, scope)) continue;
    const [before, after] = isBareInTrap(text, start) ? ['$(builtin printf %q "', '")'] : ['"', '"'];
    if (contexts[start] === 'code' || isBareInTrap(text, start))
      edits.push({ start, end: start, text: before }, { start: end, end, text: after });
  }
  return applyEdits(text, [...edits, ...literalHeredocs.flatMap((heredoc) => unquote(text, heredoc, references))]);
}

export function operatorReads(
  text: string,
  scope: ScriptScope,
): { name: string; nameStart: number; operator: string; start: number }[] {
  return [...text.matchAll(WITH_OPERATOR)].flatMap(({ 1: sign = '', 2: whole = '', 3: next = '', index: start }) => {
    const name = [whole, /^\w*/.exec(whole)![0]].find((each) => isOurs(scope, each));
    if (name === undefined) return [];
    return { name, nameStart: start + 2 + sign.length, operator: name === whole ? next : whole[name.length]!, start };
  });
}

export function namesFolder(variable: Variable, scope: ScriptScope): boolean {
  return [...formulaOf(variable, scope).names].some(
    (name) => name !== 'build' && !scope.constants?.has(name) && builtinOf(name, scope),
  );
}

/** A built-in name, or a variable such as `$release/out`. */
function isOnePath(name: string, scope: ScriptScope): boolean {
  const variable = scope.variables.get(name);
  return variable ? namesFolder(variable, scope) && !/\s/.test(formulaOf(variable, scope).text) : !isHiddenName(name);
}

/** As in `trap "rm -rf $release/tmp" EXIT`, where the path is read as code when the trap runs. */
function isBareInTrap(text: string, at: number): boolean {
  const line = text.slice(text.lastIndexOf('\n', at) + 1, at);
  const string = /\btrap[ \t]+(?:--[ \t]+)?"((?:\\.|[^"\\`(])*)$/.exec(line)?.[1];
  return string !== undefined && !/'|\\"/.test(string.replace(/'[^']*'|\\".*?\\"/g, ''));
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
