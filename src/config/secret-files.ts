// Which files of the project are secret. As with a name, what one build says of a file holds for all.
import { resolve } from 'node:path';
import { isCredential } from '../events/secrets.js';
import { holdsCommand } from '../script/formula.js';
import { isFile } from '../system/files.js';
import { expandHome, isInside, realPath } from '../system/paths.js';
import { matchesOf } from './includes.js';
import type { Config } from './model.js';
import { startingFolders } from './values.js';

/** Real paths of files and folders, the innermost first, each with whether it is secret. */
export type FileMarks = readonly (readonly [path: string, isSecret: boolean])[];

const known = new WeakMap<Config, Promise<FileMarks>>();

export function fileMarksOf(config: Config): Promise<FileMarks> {
  if (!known.has(config)) known.set(config, findMarks(config));
  return known.get(config)!;
}

/** Undefined for a file of which nothing is said. */
export function markOf(marks: FileMarks, file: string): boolean | undefined {
  const real = marks.length > 0 ? realPath(file) : file;
  return marks.find(([path]) => isInside(path, real))?.[1];
}

async function findMarks(config: Config): Promise<FileMarks> {
  if (!config.rules.withholdsValues) return [];
  const marks = new Map<string, boolean>();
  for (const { text, isSecret } of config.builds.flatMap(({ files }) => files))
    for (const match of isSecret === undefined ? [] : await matchesOf(text, startingFolders(config.cwd, config.file)))
      if (!marks.get(realPath(match))) marks.set(realPath(match), isSecret!);
  for (const file of filesOfCredentials(config)) if (!marks.has(file)) marks.set(file, true);
  return [...marks].sort(([a], [b]) => b.length - a.length);
}

const INTERPRETER = /^((ba|da|z)?sh|python[\d.]*|perl|ruby|node)$/;

/** The files that the command of a credential names, other than the program that it runs. */
function filesOfCredentials({ cwd, scope, builds }: Config): string[] {
  const scopes = new Set([scope.variables, ...builds.map((build) => build.scope.all ?? build.scope.variables)]);
  const texts = [...scopes]
    .flatMap((variables) => [...variables.values()])
    .flatMap(({ name, text }) => (isCredential(name, scope.secretMarks) && holdsCommand(text) ? text : []));
  return [...new Set(texts)].flatMap((written) => {
    const text = written.replace(/\$\{?(\w+)\}?/g, (whole, name: string) =>
      name === 'PWD' ? cwd : (scope.env[name] ?? whole),
    );
    let folder = cwd;
    return text.split(/\$\(|[()`|;&\n]/).flatMap((command) => {
      const words = (command.match(/<|(?:"[^"]*"|'[^']*'|[^\s<>"'=])+/g) ?? []).map((word) =>
        word.replace(/["']/g, ''),
      );
      const [program = '', ...rest] = words;
      const pathOf = (word: string): string => resolve(folder, expandHome(word));
      if (program === 'cd' && rest[0]) folder = pathOf(rest[0]);
      const isRun = INTERPRETER.test(program) && rest[0] !== '<';
      return rest
        .slice(isRun ? 1 : 0)
        .flatMap((word) => (word.length < 256 && isFile(pathOf(word)) ? realPath(pathOf(word)) : []));
    });
  });
}
