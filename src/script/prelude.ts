import { quote } from '../system/process.js';
import { builtinOf, FIXED_NAMES, type Places } from './builtins.js';
import type { ScriptScope } from './scope.js';
import { hiddenText } from './template.js';
import { canBeShellVariable, shellNameOf, type Evaluation } from './variables.js';

/**
 * Bash that sets each variable of `values`, and each built-in or hidden name among `names`. `wordFor` turns a value
 * into a shell word, since on a worker only the shell knows where the files are.
 */
export function variablesPrelude(
  scope: ScriptScope,
  names: Iterable<string>,
  places: Places,
  values: Evaluation,
  wordFor: (value: string) => string = quote,
): string {
  const lines = [...new Set([...FIXED_NAMES, ...(scope.constants?.keys() ?? []), ...names])].flatMap((name) => {
    const [place, text] = [builtinOf(name, scope)?.valueIn(places), hiddenText(name, places.env ?? scope.env)];
    if (place === undefined) return text === undefined ? [] : `${name}=${quote(text)}`;
    // If the caller exports a variable of this name, bash would export our value in its place.
    return `export -n ${shellNameOf(name)}=${wordFor(place)}`;
  });
  for (const [name, { value, outputs }] of values) {
    lines.push(`${canBeShellVariable(name) ? 'export ' : ''}${shellNameOf(name)}=${wordFor(value)}`);
    for (const [hidden, output] of outputs) lines.push(`${hidden}=${wordFor(output)}`);
  }
  return `${lines.join('\n')}\n`;
}
