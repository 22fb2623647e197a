// Fetches the libraries of a source into the workspace, from where builds, notices and bundles take them.
import { join } from 'node:path';
import type { Source } from '../../config/model.js';
import { hasMaven } from '../../config/prefetch.js';
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { count, sizeText } from '../../events/wording.js';
import { librariesKeyOf } from '../../inputs/libraries.js';
import { libraryPinsOf, lockFileOf, readLock } from '../../records/lock-file.js';
import type { FetchedFile } from '../../sources/prefetch/ecosystem.js';
import { ECOSYSTEMS } from '../../sources/prefetch/ecosystems.js';
import { keyOfFile, listedIn, type LibraryPins, type Listed, type Wanted } from '../../sources/prefetch/lock-files.js';
import { isFolder, removeFile } from '../../system/files.js';
import { limitTo } from '../../system/limit.js';
import { shownPath } from '../../system/paths.js';
import { scan } from '../../system/tree.js';
import { librariesFolder, librariesState } from '../../workspace/libraries.js';
import type { LockedProject } from '../../workspace/project.js';
import { patchedTree } from '../tree/patched-tree.js';
import { Obtainer, type Obtained, type PrefetchOptions } from './obtain.js';

const CONNECTIONS = 12;

/** What the lock files of a source list. Without a `tree` that is as it was patched, one is made aside. */
export async function listLibraries(
  job: Job,
  project: LockedProject,
  source: Source,
  pins: LibraryPins,
  tree?: string,
): Promise<Listed> {
  if (tree) return listedIn(tree, source, pins);
  // Its warnings are given when the source is built.
  const { folder } = await patchedTree({ ...job, warn: () => {}, note: () => {} }, project, source);
  try {
    return listedIn(folder, source, pins);
  } finally {
    await project.scratch.discard(folder);
  }
}

/** Fetches rows into a folder, several at once. After a failure no more are started. */
export async function obtainAll(
  job: Job,
  { scratch }: LockedProject,
  rows: readonly Wanted[],
  folder: string,
  options: PrefetchOptions,
): Promise<Obtained[]> {
  const [obtainer, inTurn] = [new Obtainer(job, options, scratch.folder()), limitTo(CONNECTIONS)];
  const errors: unknown[] = [];
  let bytes = 0;
  const obtain = async (row: Wanted): Promise<Obtained | undefined> => {
    if (errors.length > 0 || job.signal.aborted) return undefined;
    const obtained = await obtainer.obtain(row, join(folder, keyOfFile(row))).catch((error) => void errors.push(error));
    if (obtained?.downloaded) job.progress((bytes += obtained.downloaded));
    return obtained;
  };
  const all = await Promise.all(rows.map((row) => inTurn(() => obtain(row))));
  await obtainer.close();
  job.signal.throwIfAborted();
  if (errors.length > 0) throw errors[0];
  return all as Obtained[];
}

/** Returns the line to show. */
export async function prefetch(
  job: Job,
  project: LockedProject,
  source: Source,
  options: PrefetchOptions,
  tree?: string,
): Promise<string> {
  const { config, workspace } = project;
  const { isLocking } = options;
  const key = librariesKeyOf(project, source);
  const pins = isLocking ? {} : libraryPinsOf(readLock(config), source);
  const { rows, bundled } = await listLibraries(job, project, source, pins, tree);
  if (hasMaven(source) && !pins.maven && !isLocking)
    throw new BuildError(
      'lock-outdated',
      `${shownPath(config.cwd, lockFileOf(config))} does not list the files that Maven needs for ${source.name}`,
      {
        at: source.prefetches.find(({ type }) => type === 'maven')!.at,
        hint: 'run `buildcreator lock`, which builds it once with the network to find them',
      },
    );
  const [state, folder] = [librariesState(workspace), librariesFolder(workspace, source.name)];
  const wanted = new Set(rows.map(keyOfFile));
  state.void(source.name);
  for (const { path, kind, file } of isFolder(folder) ? scan(folder) : [])
    if (kind !== 'folder' && !(kind === 'file' && wanted.has(path))) removeFile(file);
  const obtained = await obtainAll(
    job,
    project,
    rows.map((row) => withPin(row, pins)),
    folder,
    options,
  );
  const files: FetchedFile[] = [];
  for (const [index, row] of rows.entries()) {
    const { type, path, name, version, purl, digests, isAskedByName, origin } = row;
    const declared = purl ? await ECOSYSTEMS[type].declaredBy(job, row, join(folder, type)) : {};
    const { sha256 } = obtained[index]!;
    files.push({ type, path, name, version, purl, digests, isAskedByName, origin, sha256, ...declared });
  }
  state.set(source.name, { key, files, bundled });
  const sizes = obtained.flatMap(({ downloaded }) => downloaded ?? []);
  const libraries = count(files.filter(({ purl }) => purl).length + bundled.length, 'library', 'libraries');
  const bytes = sizeText(sizes.reduce((sum, size) => sum + size, 0));
  return `${libraries}; ${sizes.length > 0 ? `downloaded ${count(sizes.length, 'file')}, ${bytes}` : 'nothing to download'}`;
}

/** With the sha256 that `lock` has put beside upstream's sha1. */
export function withPin(row: Wanted, pins: LibraryPins): Wanted {
  const pin = row.type === 'npm' ? pins.npm?.[row.path] : undefined;
  return pin
    ? { ...row, digests: [...row.digests, `sha256:${pin}`], listedIn: `${row.listedIn} or the lock file` }
    : row;
}
