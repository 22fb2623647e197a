import type { Source } from '../../config/model.js';
import type { Job } from '../../events/job.js';
import { libraryPinsOf, readLock } from '../../records/lock-file.js';
import { isWeak } from '../../sources/prefetch/digests.js';
import type { LockedProject } from '../../workspace/project.js';
import type { PrefetchOptions } from './obtain.js';
import { listLibraries, obtainAll, withPin } from './prefetch.js';

/** For `lock`: the sha256 of each npm library for which upstream has only a sha1. A pin that is there stays. */
export async function npmPinsOf(
  job: Job,
  project: LockedProject,
  source: Source,
  options: PrefetchOptions,
): Promise<Record<string, string> | undefined> {
  const old = libraryPinsOf(readLock(project.config), source);
  const weak = (await listLibraries(job, project, source, {})).rows.filter(isWeak);
  const unpinned = weak.filter((row) => withPin(row, old) === row);
  const obtained = await obtainAll(job, project, unpinned, project.scratch.folder(), options);
  const pins = weak.map((row) => [row.path, old.npm?.[row.path] ?? obtained[unpinned.indexOf(row)]!.sha256] as const);
  return pins.length > 0 ? Object.fromEntries(pins) : undefined;
}
