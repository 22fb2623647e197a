import type { Source } from '../../config/model.js';
import { hasMaven } from '../../config/prefetch.js';
import { BuildError, problemsOf } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { compareLibraries, type LibraryChange } from '../../records/libraries.js';
import type { Library } from '../../sources/prefetch/ecosystem.js';
import { listedIn } from '../../sources/prefetch/lock-files.js';

/** By its lock files alone. Nothing is downloaded. */
export function librariesListedIn(tree: string, source: Source): Library[] {
  const { rows, bundled } = listedIn(tree, source);
  return [...rows.flatMap(({ purl, ...row }) => (purl ? { ...row, purl } : [])), ...bundled];
}

/** How the libraries of a new patched tree differ from those of today's. None, with a warning, if either is not known. */
export async function libraryChangesIn(
  job: Job,
  tree: string,
  source: Source,
  todays: () => Promise<readonly Library[]>,
): Promise<LibraryChange[] | undefined> {
  if (hasMaven(source))
    job.note(`only a build tells the Maven files of ${source.name}: after a move, run \`buildcreator lock\``);
  if (source.prefetches.every(({ type }) => type === 'maven')) return undefined;
  let what = `the new ${source.name} will not build`;
  try {
    const next = librariesListedIn(tree, source);
    what = `the libraries of ${source.name} are not compared`;
    return compareLibraries(source.name, await todays(), next);
  } catch (error) {
    if (!(error instanceof BuildError)) throw error;
    job.warn({ ...problemsOf(error)[0]!, message: `${what}, since ${error.message}` });
    return undefined;
  }
}
