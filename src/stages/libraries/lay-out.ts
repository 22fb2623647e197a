// A build gets a copy of its libraries in its box, as it does of its trees. So a worker, a test on the trees, `shell`
// and `--no-sandbox` all have them, and npm and Maven can write beside them.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Build, Source } from '../../config/model.js';
import { hasLibraries, prefetchTypesOf } from '../../config/prefetch.js';
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { currentLibraries, librariesKeyOf } from '../../inputs/libraries.js';
import { cargoConfigFor } from '../../sources/prefetch/cargo.js';
import type { Placed } from '../../sources/prefetch/ecosystem.js';
import { ECOSYSTEMS } from '../../sources/prefetch/ecosystems.js';
import { keyOfFile } from '../../sources/prefetch/lock-files.js';
import { LIBRARIES_IN_BOX } from '../../sources/prefetch/places.js';
import { lookAt, makeFolder, move, writeWhole } from '../../system/files.js';
import { digestOf } from '../../system/hash.js';
import type { LockedProject } from '../../workspace/project.js';
import { titleOf } from './obtain.js';
import { checkedLibraryFiles } from './stored.js';

/** After an ignored failure, or in a shell on a tree that would not patch, a source may have none. */
export async function layOutLibraries(job: Job, project: LockedProject, build: Build, isAnew: boolean): Promise<void> {
  const { workspace, scratch } = project;
  const box = workspace.isolated(build.name);
  const sources = build.sources.filter((each) => hasLibraries(each) && currentLibraries(project, each));
  const mark = `.${digestOf(sources.map((source) => librariesKeyOf(project, source)))}`;
  if (!isAnew && lookAt(join(box, LIBRARIES_IN_BOX, mark))) return;
  const [files, partial] = [await filesOf(project, build, sources), scratch.folder()];
  writeFileSync(join(partial, mark), '');
  const types = prefetchTypesOf(build);
  for (const type of types) {
    const own = files.filter((each) => each.type === type);
    await ECOSYSTEMS[type].layOut(job, own, makeFolder(join(partial, type)));
  }
  for (const name of [LIBRARIES_IN_BOX, '.cargo']) await scratch.discard(join(box, name));
  if (types.includes('cargo'))
    writeWhole(join(box, '.cargo/config.toml'), cargoConfigFor(files.flatMap(({ origin }) => origin ?? [])));
  await move(job, partial, join(box, LIBRARIES_IN_BOX));
}

async function filesOf(project: LockedProject, build: Build, sources: readonly Source[]): Promise<Placed[]> {
  const files = new Map<string, Placed & { readonly source: string }>();
  for (const source of sources)
    for (const file of await checkedLibraryFiles(project, source)) {
      const same = files.get(keyOfFile(file));
      const isOther = same && same.sha256 !== file.sha256 && !file.digests.some((each) => same.digests.includes(each));
      if (isOther)
        throw new BuildError(
          'prefetch-clash',
          `${same.source} and ${source.name} have different files for ${titleOf(file)}, and ${build.name} uses both`,
          { at: build.at, hint: 'build each in a build of its own, or patch one lock file to agree with the other' },
        );
      files.set(keyOfFile(file), {
        ...file,
        source: source.name,
        digests: [...new Set([...(same?.digests ?? []), ...file.digests])],
        isAskedByName: same?.isAskedByName ?? file.isAskedByName,
        manifest: same?.manifest ?? file.manifest,
      });
    }
  return [...files.values()];
}
