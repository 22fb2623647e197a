import { quote, type Environment } from '../system/process.js';
import { lex } from './lexer.js';
import { applyEdits } from './references.js';
import { canBeShellVariable, isPasted, loneQuotes, shellNameOf, type Variable, type Variables } from './variables.js';

/** Text inside a code value travels in a hidden variable, so that no quoting around it can make it code. */
const hiddenName = (text: string): string => `__bc_text_${Buffer.from(text).toString('hex')}`;

/** And so does what a value takes from the environment that scripts start with. */
const INHERITED = '__bc_env_';

export function hiddenText(name: string, env: Environment = {}): string | undefined {
  if (name.startsWith(INHERITED)) return env[name.slice(INHERITED.length)] ?? '';
  return name.startsWith('__bc_text_') ? Buffer.from(name.slice('__bc_text_'.length), 'hex').toString() : undefined;
}

/** So does the output of each expansion in a value, once it has been worked out. */
export const outputName = (variable: string, index: number): string => `__bc_out${index}_${shellNameOf(variable)}`;

export const isHiddenName = (name: string): boolean => /^__bc_(text|env|out\d+)_\w+$/.test(name);
export const hiddenNamesIn = (text: string): string[] => text.match(/__bc_text_[\da-f]+|__bc_env_\w+/g) ?? [];

/** A name of ours in a template, or one of the shell's that its author wrote in braces. */
export const BRACED_NAME = /\$\{([^{}\s]+)\}/g;

/** In short pieces, since a reference to a name has a greatest length. */
export function asHidden(text: string): string {
  return (text.match(/[^]{1,24}/gu) ?? []).map((piece) => `\${${hiddenName(piece)}}`).join('');
}

/** A code value as it is pasted: other code values pasted in, and every other name of ours in braces. */
export function templateOf(variable: Variable, variables: Variables): string {
  return ownTemplateOf(variable, (name) => {
    const inner = variables.get(name);
    return inner && isPasted(inner) ? templateOf(inner, variables) : undefined;
  });
}

export function ownTemplateOf(variable: Variable, textOf?: (name: string) => string | undefined): string {
  // Quotes pair up across the whole value, so other parts stand as one letter while they are looked for.
  const lone = new Set(loneQuotes(variable.parts.map((part) => ('words' in part ? part.words : '_')).join('')));
  let offset = 0;
  const pieces = variable.parts.map((part) => {
    const start = offset;
    offset += 'words' in part ? part.words.length : 1;
    if ('words' in part)
      return part.words.replace(/['"]/g, (mark, at: number) => (lone.has(start + at) ? asHidden(mark) : mark));
    if ('text' in part)
      return part.inherits && canBeShellVariable(part.inherits)
        ? `\${${INHERITED}${part.inherits}}`
        : asHidden(part.text);
    return textOf?.(part.name) ?? `\${${part.name}}`;
  });
  return pieces.join('');
}

/**
 * A shell word for what a code value is worth as a variable: its expansions are made and the rest stays as written,
 * quotes included, since that is what make and configure expect in `CFLAGS`.
 */
export function wordOf(template: string): string {
  const text = template.replace(/^~(?=\/|$)/, '${HOME}');
  const { expansions } = lex(text);
  const literal = (start: number, end: number): string => {
    const words = text.slice(start, end);
    return words && (quote(words) === words ? `'${words}'` : quote(words));
  };
  let done = 0;
  const edits = expansions.map(({ start, end }) => {
    const edit = { start: done, end, text: `${literal(done, start)}"${text.slice(start, end)}"` };
    done = end;
    return edit;
  });
  return applyEdits(text, [...edits, { start: done, end: text.length, text: literal(done, text.length) }]) || "''";
}
