// The variables that are for every build, and what their commands need of each.
import { builtinOf, type Needed } from '../script/builtins.js';
import { formulaOf } from '../script/formula.js';
import type { ScriptScope } from '../script/scope.js';
import type { Variable } from '../script/variables.js';
import type { Source, Value } from './model.js';
import type { Findings } from './section.js';

interface Dependent {
  readonly scope: ScriptScope;
  readonly sources: readonly Source[];
  readonly needed: readonly Value[];
}

/** Whether every build is meant to get a variable. */
export const goesEverywhere = ({ name, isExported }: Variable): boolean =>
  isExported ?? (name === name.toUpperCase() && name !== name.toLowerCase());

/** The trees and releases that the commands of a value read, and that a build does not have. */
export function undeclaredReadBy(variable: Variable, { scope, sources, needed }: Dependent): Needed[] {
  return [...formulaOf(variable, scope).namesInCommands]
    .flatMap((each) => builtinOf(each, scope)?.needs ?? [])
    .filter(({ kind, name }) =>
      kind === 'source' ? !sources.some((each) => each.name === name) : !needed.some(({ text }) => text === name),
    );
}

/** A value that every build gets is worked out in each sandbox, which must then hold the trees that it reads. */
export function sourcesOfValues(build: Dependent, all: readonly Source[], findings: Findings): Source[] {
  const names = [...build.scope.variables.values()].filter(goesEverywhere).flatMap((variable) => {
    const lacking = undeclaredReadBy(variable, build);
    if (lacking.some(({ kind }) => kind === 'build')) return [];
    for (const { name } of lacking)
      findings.warnings.push({
        code: 'source-of-value',
        message: `every build gets ${variable.name}, and so uses the source ${name}, which its command reads`,
        at: variable.at,
        hint: `add <source>${name}</source> to the <dependency> of each, or write <${variable.name} export="false">`,
      });
    return lacking.map(({ name }) => name);
  });
  return all.filter(({ name }) => names.includes(name));
}
