// Finds the lock files of a patched tree, and has each read.
import { readFileSync } from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';
import { plainPath } from '../../config/locations.js';
import type { Source } from '../../config/model.js';
import { WAYS_ROUND, type Prefetch } from '../../config/prefetch.js';
import { BuildError, problemsOf } from '../../events/error.js';
import { listOf } from '../../events/wording.js';
import { isFile, isFolder } from '../../system/files.js';
import { byName, isInside, realPath } from '../../system/paths.js';
import { isVersionControl, namesIn, scan } from '../../system/tree.js';
import { unsupported, type Library, type LockFile, type Row } from './ecosystem.js';
import { ECOSYSTEMS } from './ecosystems.js';
import { mavenRow } from './maven.js';

/** A row, with the `<prefetch>` and the lock file that it is from. */
export interface Wanted extends Row {
  readonly prefetch: Prefetch;
  readonly listedIn: string;
  /** Its source came in a bundle, which has to hold the file too. */
  readonly isOfBundle?: boolean;
}

export interface Listed {
  /** Each file once, in the order of their keys. */
  readonly rows: readonly Wanted[];
  readonly bundled: readonly Library[];
}

/** What buildcreator's lock file holds for a source: for each type, a sha256 or a text by path. */
export type LibraryPins = Readonly<Partial<Record<Prefetch['type'], Readonly<Record<string, string>>>>>;

/** Where a file is among those of its source. */
export const keyOfFile = ({ type, path }: Pick<Row, 'type' | 'path'>): string => `${type}/${path}`;

const REQUIREMENTS = 'make a pylock.toml with `pip lock -r requirements.txt`, and add it with a patch';

/** For each type, the files of the tools that it might be taken for. */
const OTHERS: Readonly<Partial<Record<Prefetch['type'], readonly (readonly [RegExp, string, string])[]>>> = {
  npm: [
    [/^yarn\.lock$/, 'yarn', WAYS_ROUND.yarn],
    [/^pnpm-lock\.yaml$/, 'pnpm', WAYS_ROUND.pnpm],
    [/^bun\.lockb?$/, 'bun', WAYS_ROUND.bun],
  ],
  python: [
    [/^uv\.lock$/, 'uv', WAYS_ROUND.uv],
    [/^poetry\.lock$/, 'Poetry', WAYS_ROUND.Poetry],
    [/^Pipfile\.lock$/, 'Pipenv', WAYS_ROUND.Pipenv],
    [/^requirements.*\.txt$/, 'pip, with no addresses', REQUIREMENTS],
  ],
  maven: [[/^(build|settings)\.gradle(\.kts)?$/, 'Gradle', WAYS_ROUND.Gradle]],
};

export function listedIn(tree: string, source: Source, pins: LibraryPins = {}): Listed {
  const rows = new Map<string, Wanted>();
  const bundled = new Map<string, Library>();
  for (const prefetch of source.prefetches) {
    try {
      const { name, ...locked } = read(tree, source, prefetch, pins);
      for (const each of locked.bundled ?? []) bundled.set(`${each.purl} ${each.bundledIn}`, each);
      for (const row of locked.rows) {
        const same = rows.get(keyOfFile(row));
        rows.set(keyOfFile(row), {
          ...(same ?? { ...row, prefetch, listedIn: name, isOfBundle: source.bundled }),
          digests: [...new Set([...(same?.digests ?? []), ...row.digests])],
          isAskedByName: same?.isAskedByName ?? row.isAskedByName,
        });
      }
    } catch (error) {
      throw error instanceof BuildError
        ? new BuildError(error.code, error.message, problemsOf(error, prefetch.at))
        : error;
    }
  }
  const sorted = <T>(items: Map<string, T>): T[] => [...items].sort(([a], [b]) => byName(a, b)).map(([, item]) => item);
  return { rows: sorted(rows), bundled: sorted(bundled) };
}

function read(
  tree: string,
  source: Source,
  prefetch: Prefetch,
  pins: LibraryPins,
): { name: string; rows: readonly Row[]; bundled?: readonly Library[] } {
  const folders = foldersOf(tree, source);
  if (prefetch.type === 'maven') {
    if (!folders.some((folder) => isFile(join(folder, 'pom.xml'))))
      refuseOthers(source, prefetch, folders.flatMap(namesIn));
    const rows = Object.entries(pins.maven ?? {}).map(([path, pin]) => mavenRow(path, pin));
    return { name: 'the lock file', rows };
  }
  const lock = lockFileIn(tree, folders, source, prefetch);
  return { name: lock.name, ...ECOSYSTEMS[prefetch.type].read(lock) };
}

/** The folder that scripts get, and the single one in it, whose name may hold the version. */
function foldersOf(tree: string, source: Source): string[] {
  const top = join(tree, plainPath(source.path));
  if (!isFolder(top)) return [];
  const [only, ...others] = namesIn(top).filter((name) => !isVersionControl(name));
  return only && others.length === 0 && isFolder(join(top, only)) ? [top, join(top, only)] : [top];
}

function refuseOthers(source: Source, { type }: Prefetch, names: readonly string[]): void {
  for (const [pattern, tool, way] of OTHERS[type] ?? []) {
    const name = names.find((each) => pattern.test(each));
    if (name)
      unsupported({ name: `${name} of ${source.name}` }, `is a file of ${tool}, which <prefetch> does not read`, way);
  }
}

function lockFileIn(tree: string, folders: readonly string[], source: Source, prefetch: Prefetch): LockFile {
  const { lockFiles, locksWith } = ECOSYSTEMS[prefetch.type];
  const real = realPath(tree);
  const isOwn = (file: string): boolean => isInside(tree, file) && isFile(file) && isInside(real, realPath(file));
  const textOf = (file: string): string => readFileSync(file, 'utf8').replace(/^\ufeff/, '');
  const paths = prefetch.lockFile === undefined ? lockFiles : [prefetch.lockFile];
  const file = folders.flatMap((folder) => paths.map((path) => join(folder, path))).find(isOwn);
  const shown = (path: string): string => relative(folders.findLast((each) => isInside(each, path)) ?? tree, path);
  if (file) {
    refuseOthers(source, prefetch, [basename(file)]);
    const beside = (path: string): string | undefined =>
      isOwn(join(dirname(file), path)) ? textOf(join(dirname(file), path)) : undefined;
    return { name: `${shown(file)} of ${source.name}`, text: textOf(file), beside };
  }
  if (prefetch.lockFile === undefined) refuseOthers(source, prefetch, folders.flatMap(namesIn));
  const found = scan(folders[0] ?? tree, { skip: (name) => isVersionControl(name) || name === 'node_modules' })
    .filter(({ path, kind }) => kind === 'file' && lockFiles.includes(basename(path)))
    .map(({ path }) => shown(join(folders[0] ?? tree, path)));
  const wanted = prefetch.lockFile ?? lockFiles.find((name) => !/shrinkwrap/.test(name));
  throw new BuildError('prefetch-no-lock', `${source.name} has no ${wanted} once it is patched`, {
    hint:
      found.length > 0
        ? `it has ${listOf(found, 5)}: name one in <lockFile>`
        : `make one with \`${locksWith}\`, and add it with a patch`,
  });
}
