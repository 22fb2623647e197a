import { quote } from '../system/process.js';
import { builtinOf, FIXED_NAMES, type Places } from './builtins.js';
import { substituteValue, type ScriptScope } from './substitute.js';
import { hiddenText } from './template.js';
import { canBeShellVariable, shellNameOf } from './variables.js';

/**
 * Bash that sets every variable, and each built-in name among `names`. `wordFor` turns a path into a shell word, since
 * on a worker only the shell knows where the files are.
 */
export function variablesPrelude(
  scope: ScriptScope,
  names: Iterable<string>,
  places: Places,
  wordFor: (path: string) => string = quote,
): string {
  const variables = [...scope.variables.values()];
  const code = variables.filter(({ isCode }) => isCode).map(({ name }) => ({ name, ...substituteValue(name, scope) }));
  const needed = new Set([...FIXED_NAMES, ...names, ...code.flatMap(({ uses }) => [...uses.keys()])]);
  const lines = [...needed].flatMap((name) => {
    const [value, text] = [builtinOf(name, scope.sources)?.valueIn(places), hiddenText(name)];
    if (value === undefined) return text === undefined ? [] : `${shellNameOf(name)}=${quote(text)}`;
    return `${shellNameOf(name)}=${value.startsWith('/') ? wordFor(value) : quote(value)}`;
  });
  const exported = (name: string): string[] => (canBeShellVariable(name) ? [`export ${name}`] : []);
  for (const { name, text, isCode } of variables)
    if (!isCode) lines.push(`${shellNameOf(name)}=${quote(text)}`, ...exported(name));
  // A command in a value may need what the script has yet to make, so its failure here is only noted.
  for (const { name, text } of code) {
    lines.push(
      `${shellNameOf(name)}=${text} || echo value ${quote(name)} >>"\${__bc_notes:-/dev/null}"`,
      ...exported(name),
    );
  }
  return `${lines.join('\n')}\n`;
}
