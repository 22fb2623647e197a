// <debugSymbols> and <relocatable>.
import { posix } from 'node:path';
import { builtinOf } from '../script/builtins.js';
import { isConfined, type Build, type Value } from './model.js';
import { allNeedsOf } from './needs.js';
import { Findings } from './section.js';
import { expandValue } from './values.js';
import { hasScript } from './written-build.js';

export const symbolsOf = ({ archives }: Build): Value | undefined => archives.find(({ isSymbols }) => isSymbols)?.to;

/** The element of a build that needs the sandbox, if it has one. */
export function passIn(build: Build): { element: string; at: Value['at'] } | undefined {
  const found = build.archives.find(({ isSymbols, isRelocatable }) => isSymbols ?? isRelocatable);
  return found && { element: found.isSymbols ? '<debugSymbols>' : '<relocatable>', at: found.to.at };
}

export function checkPasses(build: Build, findings: Findings): void {
  const [pass, symbols] = [passIn(build), symbolsOf(build)];
  if (pass && !build.sandbox)
    findings.error('bad-value', `${pass.element} is for sandboxed builds`, pass.at, 'add <sandbox/> to the config');
  if (symbols && build.archives.length === 1)
    findings.error(
      'bad-value',
      `<debugSymbols> strips what a build's archives hold, and ${build.family} has none`,
      symbols.at,
      'add an <archive> or a <package>, or move it to the build that has one',
    );
}

/** Only then is it known before the scripts where the program has to be. */
export const usesPlainObjcopy = (build: Build): boolean =>
  !!symbolsOf(build) &&
  !['OBJCOPY', 'PATH'].some((name) => build.scope.variables.has(name) || build.env.includes(name));

/** The builds whose sources some archive of symbols may hold. */
export function keepingSources(builds: readonly Build[]): Build[] {
  const under = new Set(builds.filter(symbolsOf).flatMap((build) => [build, ...allNeedsOf(build)]));
  return [...under].filter((build) => isConfined(build) && hasScript(build));
}

/** Where a test installs, if that is a relocatable archive of its build or of a needed one. */
export function otherPrefixFor(build: Build, installs: readonly Value[]): Value | undefined {
  const pathOf = ({ name, scope }: Build, { text, at }: Value): string => {
    const { env, all: variables = scope.variables } = scope;
    const given = (each: string): string | undefined => {
      const builtin = builtinOf(each, scope);
      if (each === 'release' || builtin?.needs?.kind === 'build') {
        const other = builtin?.needs?.name ?? name;
        return `/${scope.aliases?.get(other) ?? other}`;
      }
      return scope.constants?.get(each);
    };
    // A path that needs a shell is compared as it is written.
    const path = new Findings().attempt(at, () => expandValue(text, { variables, given, env: (each) => env[each] }));
    return posix.normalize(path ?? text.replace(/\$\{(\w+)\}/g, '$$$1'));
  };
  const movable = [build, ...build.needs].flatMap((each) =>
    each.archives.flatMap(({ isRelocatable, to }) => (isRelocatable ? pathOf(each, to) : [])),
  );
  const { prefix } = build.sandbox ?? {};
  if (!prefix || !installs.some((install) => movable.includes(pathOf(build, install)))) return undefined;
  return { ...prefix, text: `/relocated/to/${posix.basename(prefix.text)}` };
}
