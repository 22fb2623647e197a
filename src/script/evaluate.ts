import { uniqueName } from '../system/files.js';
import { quote } from '../system/process.js';
import { builtinOf, type Places } from './builtins.js';
import { FAILED, failureWatch, watchedAssignment } from './failures.js';
import { formulaOf } from './formula.js';
import { variablesPrelude } from './prelude.js';
import { readNames } from './quoting.js';
import type { ScriptScope } from './scope.js';
import { hiddenNamesIn, wordOf } from './template.js';
import {
  canBeShellVariable,
  shellNameOf,
  type Evaluated,
  type Evaluation,
  type Part,
  type Variable,
} from './variables.js';

/** Runs a bash program where the build's scripts would run, and returns what it prints. */
export type RunBash = (program: string) => Promise<string>;

/** Works out `wanted`, which are in the order of their dependencies. Each command runs once. `looksInside`: see failures.ts. */
export async function evaluate(
  wanted: readonly Variable[],
  known: Evaluation,
  scope: ScriptScope,
  places: Places,
  runBash: RunBash,
  looksInside: boolean,
): Promise<Map<string, Evaluated>> {
  const all = new Map(known);
  const pending: Variable[] = [];
  for (const variable of wanted) {
    if (formulaOf(variable, scope).needsShell) pending.push(variable);
    else all.set(variable.name, { value: plainValue(variable, scope, places), outputs: new Map() });
  }
  const mark = uniqueName();
  while (pending.length > 0) {
    const texts = pending.flatMap((variable) => [
      formulaOf(variable, scope).text,
      ...formulaOf(variable, scope).expansions.values(),
    ]);
    const names = [
      ...pending.flatMap((variable) => [...formulaOf(variable, scope).names]),
      ...texts.flatMap(hiddenNamesIn),
    ];
    const steps = pending.map((variable) => programFor(variable, scope, mark, looksInside));
    const start = variablesPrelude(scope, names, places, all) + (looksInside ? failureWatch(mark) : '');
    const printed = await runBash(`{\n${start}${steps.join('')}} 2>&1 </dev/null\n`);
    for (const answer of printed.split(`${mark}.`).slice(0, pending.length)) {
      const variable = pending.shift()!;
      const [said = '', failed, value = '', ...outputs] = answer.split(`${mark},`);
      const hidden = [...formulaOf(variable, scope).expansions.keys()];
      all.set(variable.name, {
        value,
        outputs: new Map(hidden.map((name, index) => [name, outputs[index] ?? ''])),
        failure: failureOf(said, failed, mark),
      });
    }
  }
  return all;
}

/** `failed` is absent if the shell ended. A command that is not the last of its value counts only if something complained. */
function failureOf(said: string, failed: string | undefined, mark: string): Evaluated['failure'] {
  const [first = '', ...rest] = said.split(mark);
  const stderr = [first, ...rest.map((piece) => piece.slice(1))]
    .join('')
    .trim()
    .replace(/^bash: line \d+: /gm, '');
  if (failed === '' && (rest.length === 0 || stderr === '')) return undefined;
  return { stderr, isFatal: failed === undefined, isInner: failed === '' || rest.at(-1)?.[0] === FAILED.piped };
}

function programFor(variable: Variable, scope: ScriptScope, mark: string, looksInside: boolean): string {
  const { text, expansions } = formulaOf(variable, scope);
  const shell = (word: string): string => readNames(word, scope);
  const name = shellNameOf(variable.name);
  const results = ['__bc_failed', name, ...expansions.keys()].map((each) => `"$${each}"`);
  return [
    '__bc_failed=',
    ...[...expansions].map(([hidden, expansion]) => {
      const word = shell(`"${expansion}"`);
      return looksInside ? watchedAssignment(hidden, word) : `${hidden}=${word} || __bc_failed=1`;
    }),
    `${name}=${shell(wordOf(text))}`,
    ...(canBeShellVariable(variable.name) ? [`export ${name}`] : []),
    `printf '${mark},%s' ${results.join(' ')}; printf ${quote(`${mark}.`)}\n`,
  ].join('\n');
}

function plainValue(variable: Variable, scope: ScriptScope, places: Places): string {
  const valueOf = (part: Part): string => {
    if ('words' in part) return part.words;
    if ('text' in part) return (part.inherits && places.env?.[part.inherits]) ?? part.text;
    const inner = scope.variables.get(part.name);
    return inner ? plainValue(inner, scope, places) : builtinOf(part.name, scope)!.valueIn(places);
  };
  return variable.isCode || places.env ? variable.parts.map(valueOf).join('') : variable.text;
}
