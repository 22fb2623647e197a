import { isCredential } from '../events/secrets.js';
import { bareCode } from './assignments.js';
import { lex } from './lexer.js';
import { applyEdits } from './references.js';
import { isOurs, type ScriptScope } from './scope.js';
import { BRACED_NAME, hiddenText, outputName, ownTemplateOf } from './template.js';
import { isPasted, shellReadsIn, type Variable } from './variables.js';

/** How the value of a variable that holds shell syntax is worked out. */
export interface Formula {
  /** The value, with a hidden name in place of each expansion that only bash can make, its own or another variable's. */
  readonly text: string;
  /** Its own such expansions, by their hidden names: `$(cat VERSION)`, `$HOME`, `${version%%.*}`. */
  readonly expansions: ReadonlyMap<string, string>;
  /** The names that each of those reads, at any depth. */
  readonly namesInExpansions: ReadonlyMap<string, readonly string[]>;
  /** The variables and built-in names that it reads, at any depth. */
  readonly names: ReadonlySet<string>;
  /** Those that a command in it is given, and so may read the files of. */
  readonly namesInCommands: ReadonlySet<string>;
  /** It needs bash, for an expansion of its own or of a variable that it reads. */
  readonly needsShell: boolean;
  /** It holds operators such as `;` and `|`, so it is a piece of a script and not a word of one. */
  readonly isScript: boolean;
}

export const holdsCommand = (text: string): boolean => /\$\((?!\()|`/.test(text);

/** A command needs no `$` to read the environment, as in `$(printenv API_TOKEN)`. */
export function readsSecretEnv(text: string, { env, secretMarks }: Pick<ScriptScope, 'env' | 'secretMarks'>): boolean {
  const names = text.match(holdsCommand(text) ? /\w+/g : /(?<=\$\{?)\w+/g) ?? [];
  return names.some((name) => isCredential(name, secretMarks) && env[name]);
}

const formulas = new WeakMap<Variable, Formula>();

export function formulaOf(variable: Variable, scope: ScriptScope): Formula {
  if (!formulas.has(variable)) formulas.set(variable, makeFormula(variable, scope));
  return formulas.get(variable)!;
}

/** These names, and all that their values read. */
export function namesReadBy(names: Iterable<string>, scope: ScriptScope): Set<string> {
  return new Set(
    [...names].flatMap((name) => [
      name,
      ...(scope.variables.has(name) ? formulaOf(scope.variables.get(name)!, scope).names : []),
    ]),
  );
}

function makeFormula(variable: Variable, scope: ScriptScope): Formula {
  const { variables } = scope;
  if (!variable.isCode) {
    const names = new Set(
      variable.parts.flatMap((part) =>
        'name' in part ? [part.name, ...formulaOf(variables.get(part.name)!, scope).names] : [],
      ),
    );
    return {
      text: '',
      expansions: new Map(),
      namesInExpansions: new Map(),
      names,
      namesInCommands: new Set(),
      needsShell: false,
      isScript: false,
    };
  }
  const innerOf = (name: string): Formula | undefined =>
    name === variable.name || !variables.has(name) ? undefined : formulaOf(variables.get(name)!, scope);
  const namesIn = (text: string): string[] =>
    [...[...text.matchAll(BRACED_NAME)].map(([, name]) => name!), ...shellReadsIn(text)]
      .filter((name) => name !== variable.name && hiddenText(name) === undefined && isOurs(scope, name))
      .flatMap((name) => [name, ...(innerOf(name)?.names ?? [])]);
  const withInner = (text: string): string =>
    text.replace(BRACED_NAME, (whole, name: string) =>
      innerOf(name) && isPasted(variables.get(name)!) ? innerOf(name)!.text : whole,
    );

  const own = ownTemplateOf(variable).replace(/^~(?=\/|$)/, '${HOME}');
  const { expansions: spans, contexts } = lex(own);
  const open = spans.filter(({ start, end }) => !isOurs(scope, /^\$\{(.*)\}$/.exec(own.slice(start, end))?.[1] ?? ''));
  const texts = open.map(({ start, end }) => own.slice(start, end));
  const edits = open.map((span, index) => ({ ...span, text: `\${${outputName(variable.name, index)}}` }));
  const names = new Set(namesIn(own));
  const inner = [...names].flatMap((name) => innerOf(name) ?? []);
  const outside = applyEdits(
    bareCode(own, contexts),
    spans.map((span) => ({ ...span, text: '_' })),
  );
  return {
    text: withInner(applyEdits(own, edits)),
    expansions: new Map(texts.map((text, index) => [outputName(variable.name, index), withInner(text)])),
    namesInExpansions: new Map(texts.map((text, index) => [outputName(variable.name, index), namesIn(text)])),
    names,
    namesInCommands: new Set([
      ...texts.filter(holdsCommand).flatMap(namesIn),
      ...inner.flatMap((each) => [...each.namesInCommands]),
    ]),
    needsShell: texts.length > 0 || inner.some(({ needsShell }) => needsShell),
    isScript: /[;&|<>()\n]/.test(outside.replace(/\\./g, '')) || inner.some(({ isScript }) => isScript),
  };
}

export const needsShellForValues = (scope: ScriptScope): boolean =>
  [...scope.variables.values()].some((variable) => formulaOf(variable, scope).needsShell);
