import { dirname, resolve } from 'node:path';
import { BuildError } from '../events/error.js';
import { HIDDEN, isCredential, type SecretMarks } from '../events/secrets.js';
import { didYouMean } from '../events/wording.js';
import { findReferences } from '../script/references.js';
import type { Variables } from '../script/variables.js';
import { lookAt } from '../system/files.js';
import { expandHome } from '../system/paths.js';
import type { Build, Config } from './model.js';

/** The names that a `<url>`, `<path>` or other value outside a script can read. */
export interface Scope {
  readonly variables: Variables;
  /** The caller's environment. The original passed these values through a shell, so `$HOME` worked. */
  env(name: string): string | undefined;
  readonly secretMarks?: SecretMarks;
  /** Names with a value of their own here, such as `$release` in an `<archive>`. */
  given?(name: string): string | undefined;
  /** Hears of each name of ours that is read. */
  onRead?(name: string): unknown;
}

/** Fills in every name, as text: no shell sees the result. */
export function expandValue(text: string, scope: Scope, secrets: 'kept' | 'hidden' = 'kept'): string {
  const hides = (name: string): boolean => secrets === 'hidden' && isCredential(name, scope.secretMarks);
  const fromEnvironment = (words: string): string =>
    words.replace(/\\\$|\$([A-Za-z_]\w*)|\$\{([A-Za-z_]\w*)\}|\$[({]|`/g, (whole, bare?: string, braced?: string) => {
      const name = bare ?? braced;
      if (whole === '\\$') return '$';
      if (name === undefined) {
        throw new BuildError('bad-value', `${words.trim()} needs a shell, and none runs here`, {
          hint: 'work the value out beforehand and pass it with -D name=value',
        });
      }
      const value = scope.env(name);
      if (value !== undefined) return hides(name) ? HIDDEN : value;
      throw unset(name);
    });
  const unset = (name: string): BuildError => {
    const guess = didYouMean(
      `$${name}`,
      [...scope.variables.keys()].map((each) => `$${each}`),
    );
    return new BuildError('unknown-variable', `$${name} has no value here`, {
      hint: `${guess ? `${guess} Otherwise set` : 'set'} it in <environment> or with -D, or write \\$ for a dollar sign`,
    });
  };
  const valueOf = (name: string, depth: number): string => {
    scope.onRead?.(name);
    const given = scope.given?.(name);
    if (given !== undefined) return given;
    const variable = scope.variables.get(name);
    if (!variable || depth > 100) throw unset(name);
    if (hides(name)) return HIDDEN;
    return variable.parts
      .map((part) =>
        'words' in part ? fromEnvironment(part.words) : 'text' in part ? part.text : valueOf(part.name, depth + 1),
      )
      .join('');
  };
  const isOurs = (name: string): boolean => scope.variables.has(name) || scope.given?.(name) !== undefined;
  let result = '';
  let done = 0;
  for (const { start, end, name } of findReferences(text, isOurs, (name) => scope.env(name) !== undefined)) {
    result += fromEnvironment(text.slice(done, start)) + valueOf(name, 0);
    done = end;
  }
  return result + fromEnvironment(text.slice(done));
}

/** The value of each variable that a text reads, at any depth. The text must be one that expands. */
export function valuesIn(text: string, scope: Scope): string[] {
  const values: (string | undefined)[] = [];
  const whole = expandValue(text, {
    variables: scope.variables,
    env: (name) => values[values.push(scope.env(name)) - 1],
    given: (name) => void (scope.variables.has(name) && values.push(expandValue(`\${${name}}`, scope))),
  });
  return values.flatMap((value) => (value && whole.includes(value) ? value : []));
}

/** The folders where a relative path may start, in order. */
export function startingFolders(cwd: string, configFile: string): string[] {
  return [...new Set([cwd, dirname(configFile)])];
}

/** The same for the files that a build declares. */
export const foldersOfFiles = ({ cwd, file }: Config, { folder }: Build): string[] =>
  folder === undefined ? startingFolders(cwd, file) : [folder];

export function locate(path: string, folders: readonly string[]): string {
  const candidates = folders.map((folder) => resolve(folder, expandHome(path)));
  // A glob is looked for by the folder that it starts in.
  const stem = path.replace(/(^|\/)[^/]*[*?[{].*$/, '$1');
  return (
    candidates.find((candidate) => lookAt(candidate)) ??
    candidates.find((_, index) => lookAt(resolve(folders[index]!, expandHome(stem)))) ??
    candidates[0]!
  );
}

/** Sizes such as `500M` or `4 GiB`, in powers of 1024. */
export function parseSize(text: string): number | undefined {
  const [, number, unit = ''] = /^(\d+(?:\.\d+)?)\s*([KMGT]?)(?:i?B)?$/i.exec(text) ?? [];
  return number === undefined
    ? undefined
    : Math.floor(Number(number) * 1024 ** ' KMGT'.indexOf(unit.toUpperCase() || ' '));
}
