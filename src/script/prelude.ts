import { quote } from '../system/process.js';
import { buildInReleaseOf } from './references.js';
import { substituteValue, type ScriptScope } from './substitute.js';
import { hiddenText } from './template.js';
import { canBeShellVariable, shellNameOf, type Variable } from './variables.js';

/** Where a build's folders are. Each is a shell word, since on another machine only the shell knows the top. */
export interface Places {
  readonly build: string;
  source(name: string): string;
  release(build: string): string;
}

/** Bash that sets every variable, and each path among `names`. Only variables are exported: make would obey `$build`. */
export function variablesPrelude(
  scope: ScriptScope,
  names: Iterable<string>,
  places: Places,
  variables: readonly Variable[] = [...scope.variables.values()],
): string {
  const code = variables.filter(({ isCode }) => isCode).map(({ name }) => ({ name, ...substituteValue(name, scope) }));
  const needed = new Set(['build', 'release', ...names, ...code.flatMap(({ uses }) => [...uses.keys()])]);
  const lines: string[] = [];
  for (const name of needed) {
    if (!scope.variables.has(name)) lines.push(`${shellNameOf(name)}=${placeOf(name, places)}`);
  }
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

function placeOf(name: string, places: Places): string {
  const text = hiddenText(name);
  if (text !== undefined) return quote(text);
  if (name === 'build') return quote(places.build);
  const build = name === 'release' ? places.build : buildInReleaseOf(name);
  return build === undefined ? places.source(name) : places.release(build);
}
