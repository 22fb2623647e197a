// A sandboxed build is given only the variables that it can use, so that a change to another does not redo it.
import { formulaOf, namesReadBy } from '../script/formula.js';
import type { Variable } from '../script/variables.js';
import { goesEverywhere, undeclaredReadBy } from './exported.js';
import type { Instance } from './instance.js';

/** The ways to read a variable that leave our substitution out: `$((jobs + 1))`, `\$version`, `printenv version`. */
const INDIRECT =
  /\(\([^\n]*\)\)|\\\$\{?\w+|\b(?:printenv|export|let)[ \t][^\n;&|]*|\b(?:ENV|ENVIRON|environ|getenv|env)[.{[(]['"]?\w+/g;

function namedByScripts({ scripts, uses, scope }: Instance): string[] {
  const texts = [
    scripts.build?.written ?? '',
    scripts.release?.written ?? '',
    ...[...uses.keys()].map((name) => scope.variables.get(name)?.text ?? ''),
  ];
  const indirect = texts.flatMap((text) => text.match(INDIRECT) ?? []).flatMap((text) => text.match(/\w+/g) ?? []);
  return [...uses.keys(), ...indirect.filter((name) => scope.variables.has(name))];
}

/** Each variable of the config that something names. `byValues` are those that URLs and the like read. */
export function namedVariables(instances: readonly Instance[], byValues: ReadonlySet<string>): Set<string> {
  const named = new Set([
    'root',
    ...byValues,
    ...instances.flatMap((each) =>
      [...namedByScripts(each), ...each.settingsRead].filter((name) => !each.written.recipe?.owns(name)),
    ),
  ]);
  for (const { scope, written } of new Map(instances.map((each) => [each.scope.variables, each])).values())
    for (const variable of scope.variables.values())
      for (const name of formulaOf(variable, scope).names) if (!written.recipe?.owns(name)) named.add(name);
  return named;
}

/** The variables that a build gets, with the built-in names that they and its scripts read. */
export function givenNames(instance: Instance, named: ReadonlySet<string>): Set<string> {
  const { scope, written, sandbox } = instance;
  const isGiven = (variable: Variable): boolean => {
    const { name, isExported } = variable;
    if (written.env.includes(name) || written.environment.has(name)) return true;
    if (isExported === false) return false;
    if (!sandbox) return true;
    const isUnnamed = written.recipe ? written.recipe.unnamed.has(name) : !named.has(name);
    return (goesEverywhere(variable) || isUnnamed) && undeclaredReadBy(variable, instance).length === 0;
  };
  const given = [...scope.variables.values()].filter(isGiven).map(({ name }) => name);
  return namesReadBy([...given, ...namedByScripts(instance)], scope);
}
