// Which files of the project are secret. As with a name, what one build says of a file holds for all.
import { resolve } from 'node:path';
import { isCredential, learnSecrets } from '../events/secrets.js';
import { holdsCommand } from '../script/formula.js';
import type { Variable } from '../script/variables.js';
import { isFile, quietly } from '../system/files.js';
import { expandHome, isInside, realPath, shownPath } from '../system/paths.js';
import { matchesOf } from './includes.js';
import { credentialsIn } from './login-files.js';
import type { Config } from './model.js';
import { foldersOfFiles } from './values.js';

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

async function writtenMarks(config: Config): Promise<Map<string, boolean>> {
  const marks = new Map<string, boolean>();
  for (const build of config.builds)
    for (const { text, isSecret } of build.files)
      for (const match of isSecret === undefined ? [] : await matchesOf(text, foldersOfFiles(config, build)))
        if (!marks.get(realPath(match))) marks.set(realPath(match), isSecret!);
  return marks;
}

const innermostFirst = (marks: ReadonlyMap<string, boolean>): FileMarks =>
  [...marks].sort(([a], [b]) => b.length - a.length);

async function findMarks(config: Config): Promise<FileMarks> {
  if (!config.rules.withholdsValues) return [];
  const marks = await writtenMarks(config);
  for (const { name, text, folder } of commandsOf(config))
    for (const file of isCredential(name, config.scope.secretMarks) ? filesNamedIn(text, folder, config) : [])
      if (!marks.has(file)) marks.set(file, true);
  return innermostFirst(marks);
}

/** The variables without a mark whose command reads a file that is marked as secret. They are credentials too. */
export async function readersOfSecretFiles(config: Config): Promise<string[]> {
  const marks = innermostFirst(await writtenMarks(config));
  if (marks.length === 0) return [];
  return commandsOf(config).flatMap(({ name, parts, text, folder }) => {
    // What it has from another variable is that one's to answer for.
    const own = parts.some((part) => 'words' in part && holdsCommand(part.words));
    return own &&
      !config.scope.secretMarks.has(name) &&
      filesNamedIn(text, folder, config).some((file) => markOf(marks, file))
      ? name
      : [];
  });
}

/** Adds what the secret files hold to the config's credentials. */
export async function learnSecretFiles(config: Config): Promise<void> {
  for (const [file, isSecret] of await fileMarksOf(config))
    if (isSecret && isFile(file))
      learnSecrets(
        config.secrets,
        quietly(() => credentialsIn(file)) ?? [],
        `the secret file ${shownPath(config.cwd, file)}`,
      );
}

/** Each with the folder whose files it reads. */
function commandsOf({ scope, builds, cwd }: Config): (Variable & { folder: string })[] {
  const scopes = new Map([
    [scope.variables, cwd],
    ...builds.map(
      (build) => [build.scope.all ?? build.scope.variables, (build.sandbox && build.folder) ?? cwd] as const,
    ),
  ]);
  return [...scopes].flatMap(([variables, folder]) =>
    [...variables.values()].flatMap((variable) => (holdsCommand(variable.text) ? { ...variable, folder } : [])),
  );
}

const INTERPRETER = /^((ba|da|z)?sh|python[\d.]*|perl|ruby|node)$/;

/** The files that the commands of a value name, other than the program that each runs. */
function filesNamedIn(written: string, cwd: string, { scope }: Config): string[] {
  const text = written.replace(/\$\{?(\w+)\}?/g, (whole, name: string) =>
    name === 'PWD' ? cwd : (scope.env[name] ?? whole),
  );
  let folder = cwd;
  return text.split(/\$\(|[()`|;&\n]/).flatMap((command) => {
    const words = (command.match(/<|(?:"[^"]*"|'[^']*'|[^\s<>"'=])+/g) ?? []).map((word) => word.replace(/["']/g, ''));
    const [program = '', ...rest] = words;
    const pathOf = (word: string): string => resolve(folder, expandHome(word));
    if (program === 'cd' && rest[0]) folder = pathOf(rest[0]);
    const isRun = INTERPRETER.test(program) && rest[0] !== '<';
    return rest
      .slice(isRun ? 1 : 0)
      .flatMap((word) => (word.length < 256 && isFile(pathOf(word)) ? realPath(pathOf(word)) : []));
  });
}
