// The files of libraries in a source bundle: `libraries/SOURCE/TYPE/PATH`.
import { join } from 'node:path';
import { exactly } from '../../archive/pack.js';
import type { Packed } from '../../archive/packed.js';
import type { Source } from '../../config/model.js';
import { hasLibraries } from '../../config/prefetch.js';
import type { Job } from '../../events/job.js';
import { currentLibraries } from '../../inputs/libraries.js';
import { keyOfFile } from '../../sources/prefetch/lock-files.js';
import type { PrefetchOptions } from '../../stages/libraries/obtain.js';
import { prefetch } from '../../stages/libraries/prefetch.js';
import { checkedLibraryFiles } from '../../stages/libraries/stored.js';
import { lookAt, move } from '../../system/files.js';
import { entryAt } from '../../system/tree.js';
import { librariesFolder } from '../../workspace/libraries.js';
import type { LockedProject } from '../../workspace/project.js';

const BUNDLE_LIBRARIES = 'libraries';

/** A release that was restored from a cache has not needed them, so they may have to be fetched first. */
export async function libraryMembers(
  job: Job,
  project: LockedProject,
  sources: readonly Source[],
  options: PrefetchOptions,
): Promise<Packed[]> {
  const members: Packed[] = [];
  for (const source of sources.filter(hasLibraries)) {
    if (!currentLibraries(project, source)) await prefetch(job, project, source, options);
    for (const each of await checkedLibraryFiles(project, source)) {
      const path = `${BUNDLE_LIBRARIES}/${source.name}/${keyOfFile(each)}`;
      members.push(exactly(entryAt(each.file, path), path));
    }
  }
  return members;
}

/** Puts them where a run looks first. It checks each against the lock files of its source, as it would a download. */
export async function takeLibraries(
  job: Job,
  { config, workspace }: LockedProject,
  top: string,
  folderAt: (path: string) => string,
): Promise<void> {
  for (const { name } of config.sources.filter(hasLibraries)) {
    const path = `${BUNDLE_LIBRARIES}/${name}`;
    if (lookAt(join(top, path))) await move(job, folderAt(path), librariesFolder(workspace, name));
  }
}
