// The libraries that the workspace holds, for those who use them.
import { join } from 'node:path';
import type { Source } from '../../config/model.js';
import { BuildError } from '../../events/error.js';
import { currentLibraries } from '../../inputs/libraries.js';
import type { Library, Placed } from '../../sources/prefetch/ecosystem.js';
import { keyOfFile } from '../../sources/prefetch/lock-files.js';
import { isFile } from '../../system/files.js';
import { hashFile } from '../../system/hash.js';
import { shownPath } from '../../system/paths.js';
import { librariesFolder, librariesState, type StoredLibraries } from '../../workspace/libraries.js';
import type { Project } from '../../workspace/project.js';
import { titleOf } from './obtain.js';

function required(project: Project, source: Source): StoredLibraries {
  const stored = currentLibraries(project, source);
  if (stored) return stored;
  throw new BuildError(
    'not-retrieved',
    `the libraries of ${source.name} have not been fetched, or have changed since`,
    {
      hint: 'run again',
    },
  );
}

/** The files of a source's libraries, each found unaltered. */
export async function checkedLibraryFiles(project: Project, source: Source): Promise<Placed[]> {
  const { config, workspace } = project;
  const folder = librariesFolder(workspace, source.name);
  const files = required(project, source).files.map((each) => ({ ...each, file: join(folder, keyOfFile(each)) }));
  for (const each of files) {
    if (isFile(each.file) && (await hashFile(each.file)) === each.sha256) continue;
    librariesState(workspace).void(source.name);
    throw new BuildError('wrong-digest', `${titleOf(each)} has been altered or removed since it was fetched`, {
      detail: shownPath(config.cwd, each.file),
      hint: 'run again, which fetches it anew',
    });
  }
  return files;
}

export const librariesOf = (project: Project, source: Source): Library[] => librariesIn(required(project, source));

/** A go module's zip differs from proxy to proxy, so its own sha256 is left out. */
function librariesIn({ files, bundled }: StoredLibraries): Library[] {
  const fetched = files.flatMap(({ type, name, version, purl, digests, sha256, licenses }) => {
    const all = type === 'go' ? digests : [...new Set([...digests, `sha256:${sha256}`])];
    return purl ? { type, name, version, purl, digests: all, licenses } : [];
  });
  return [...fetched, ...bundled];
}
