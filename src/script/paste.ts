// A value that holds shell syntax is pasted where a script names it, so its commands run again there, perhaps in
// another folder. What is pasted here also notes what they give, so that the run can compare it with the recorded value.
import { anyAssignment, startsCommand } from './assignments.js';
import { formulaOf, holdsCommand } from './formula.js';
import { lex, type Context } from './lexer.js';
import type { Note } from './notes.js';
import { applyEdits } from './references.js';
import type { ScriptScope } from './scope.js';
import { asHidden, templateOf } from './template.js';
import { canBeShellVariable, shellNameOf, type Variable } from './variables.js';

/** A place in a script where a value is pasted. */
export interface PasteSite {
  /** The script with all but its bare code blanked. */
  readonly code: string;
  readonly script: string;
  readonly start: number;
  readonly context: Context;
}

/** For the start of a command substitution, whose `set -x` it ends. */
const UNTRACED = '{ builtin set +x; } 2>/dev/null';

/** Takes a variable, the number of the piece, the text before a command, its output, its status, and the text after it. */
const USED_FUNCTION = `__bc_used() { ${UNTRACED}; __bc_note used "$1" "$2" "$5" "$3$4$6"; builtin printf %s "$4"; return "$5"; }\n`;

/** Bash that a script needs for what `watchedPaste` has put in it. It comes after the variables are set. */
export function pastePrelude({ text }: { text: string }): string {
  const names = new Set([...text.matchAll(/\$\{__bc_given\["(\w+)=/g)].map(([, name]) => name!));
  const given = [...names].map((name) => `declare -A __bc_given; __bc_given["${name}=$${name}"]=\n`);
  return (text.includes('__bc_used ') ? USED_FUNCTION : '') + given.join('');
}

export function watchedPaste(variable: Variable, scope: ScriptScope, site: PasteSite): string {
  const template = templateOf(variable, scope.variables);
  if ((site.context !== 'code' && site.context !== 'expanding') || formulaOf(variable, scope).isScript) return template;
  const { expansions } = lex(template);
  const commands = expansions.filter(({ start }) => /^(\$\((?!\()|`)/.test(template.slice(start)));
  const id = shellNameOf(variable.name);
  // A trace would show a new credential before it has been noted, and so before the log can hide it.
  const call = `${variable.isSecret ? `${UNTRACED}; ` : ''}__bc_used ${id}`;
  const between = (start: number, end: number): string => `"${quotable(template.slice(start, end), start === 0)}"`;
  const edits = commands.map(({ start, end }, index) => {
    const [before, isLast] = [between(commands[index - 1]?.end ?? 0, start), index === commands.length - 1];
    const after = isLast ? between(end, template.length) : '""';
    return { start, end, text: `$(${call} ${index} ${before} "${template.slice(start, end)}" "$?" ${after})` };
  });
  const observer =
    commands.length === 0 && readsWhatMayChange(template, site)
      ? `$(${call} 0 ${between(0, template.length)} "" 0 "")`
      : '';
  const text = applyEdits(template, edits) + observer;
  const words = applyEdits(
    template,
    expansions.map((span) => ({ ...span, text: '' })),
  );
  return mayBeSourced(variable, words, site) ? unlessAssigned(variable.name, text) : text;
}

/** A part of a value, fit to stand between double quotes. */
function quotable(text: string, isStart: boolean): string {
  const whole = isStart ? text.replace(/^~(?=\/|$)/, '${HOME}') : text;
  const ends = [
    { start: 0, end: 0 },
    ...lex(whole.replace(/['"]/g, '_')).expansions,
    { start: whole.length, end: whole.length },
  ];
  return ends
    .slice(1)
    .map(({ start, end }, index) => asHidden(whole.slice(ends[index]!.end, start)) + whole.slice(start, end))
    .join('');
}

const READS_A_FILE = /(^|[\n;&|({]|\b(then|do|else))[ \t]*(\.|source|eval)[ \t]/;

function readsWhatMayChange(template: string, { code, script, start }: PasteSite): boolean {
  // An assignment takes its exit status from its last command substitution, which must not be ours.
  if (/=.*[$`]/.test(script.slice(script.lastIndexOf('\n', start) + 1, start))) return false;
  const names = [...template.matchAll(/\$\{?[#!]?([A-Za-z_]\w*)/g)]
    .map(([, name]) => name!)
    .filter((name) => !name.startsWith('__bc_'));
  if (holdsCommand(template) || names.some((name) => !canBeShellVariable(name) || anyAssignment(script, name) >= 0))
    return true;
  return names.length > 0 && READS_A_FILE.test(code);
}

/** Only plain words can stand inside `${…+…}` and mean the same. */
function mayBeSourced({ name }: Variable, words: string, { code, start, context }: PasteSite): boolean {
  const isPlain = (context === 'code' ? /^[\w \t@%+=:,./~*?'"-]*$/ : /^[\w \t@%+=:,./~*?-]*$/).test(words);
  return isPlain && canBeShellVariable(name) && READS_A_FILE.test(code) && !startsCommand(code, start);
}

/** A sourced file may give the variable a value of its own, which only the running shell knows. */
function unlessAssigned(name: string, text: string): string {
  const isUnchanged = `__bc_given["${name}=\${${name}:-}"]`;
  return `\${${isUnchanged}+${text}}\${${isUnchanged}-\${${name}:-}}`;
}

export interface Use {
  readonly name: string;
  value: string;
  hasFailed: boolean;
}

/** Each value that a script got where a variable was pasted. */
export function usesIn(notes: readonly Note[], { variables }: ScriptScope): Use[] {
  const names = new Map([...variables.keys()].map((name) => [shellNameOf(name), name]));
  const uses = new Map<string, Use[]>();
  // Jobs may interleave, so the nth note of each piece belongs to the nth use.
  const counts = new Map<string, number>();
  for (const { kind, subject, piece, status, text } of notes) {
    if (kind !== 'used' || !names.has(subject)) continue;
    const nth = counts.get(`${subject} ${piece}`) ?? 0;
    counts.set(`${subject} ${piece}`, nth + 1);
    const list = uses.get(subject) ?? uses.set(subject, []).get(subject)!;
    const use = (list[nth] ??= { name: names.get(subject)!, value: '', hasFailed: false });
    use.value += text;
    use.hasFailed ||= status !== '0';
  }
  return [...uses.values()].flat();
}
