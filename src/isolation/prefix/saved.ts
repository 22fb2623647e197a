// A release script that runs again starts from the prefix that the build script left, not from what it did itself.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { IN_BOX } from '../../config/sandbox.js';
import type { Task } from '../../config/tasks.js';
import type { Job } from '../../events/job.js';
import { isFolder, lookAt, move } from '../../system/files.js';
import { placeEntries } from '../../system/place.js';
import { scan, type Entry } from '../../system/tree.js';
import type { LockedProject } from '../../workspace/project.js';
import { contentOf, foldersFirst, modeInPrefix, prefixUnder } from './layers.js';

const [FILES, GONE] = ['files', 'gone.json'];

/** Before a build's last task: saves what the earlier one has changed, or else puts the prefix back to that. */
export async function rewindPrefix(job: Job, project: LockedProject, { build, script }: Task): Promise<void> {
  const { workspace, scratch } = project;
  const [prefix, saved] = [join(workspace.isolated(build.name), IN_BOX.prefix), workspace.savedPrefix(build.name)];
  if (!isFolder(saved) && !(script && lookAt(prefix)?.isDirectory())) return;
  const [under, partial] = [await prefixUnder(workspace, build), scratch.folder()];
  if (isFolder(saved)) {
    const gone = new Set(JSON.parse(readFileSync(join(saved, GONE), 'utf8')) as string[]);
    const kept = [...under.values()].flatMap(({ entry }) => (gone.has(entry.path) ? [] : entry));
    const entries = new Map([...kept, ...scan(join(saved, FILES))].map((entry) => [entry.path, entry]));
    await placeEntries(
      [...entries.values()].sort((a, b) => foldersFirst(a.path, b.path)),
      partial,
      modeInPrefix,
      { keepsHardLinks: true },
    );
    await scratch.discard(prefix);
    return move(job, partial, prefix);
  }
  const entries = scan(prefix).filter(({ kind }) => kind !== 'special');
  // Each name of a file that has several is saved, so that they are one file again.
  const isAsUnder = async (entry: Entry): Promise<boolean> => {
    const was = under.get(entry.path);
    const isAlone = entry.kind !== 'folder' && [entry, was?.entry].every((each) => each?.stats.nlink === 1);
    return isAlone && was!.content === (await contentOf(entry));
  };
  const changed: Entry[] = [];
  for (const entry of entries) if (!(await isAsUnder(entry))) changed.push(entry);
  const paths = new Set(entries.map(({ path }) => path));
  await placeEntries(changed, join(partial, FILES), modeInPrefix, { keepsHardLinks: true });
  writeFileSync(join(partial, GONE), JSON.stringify([...under.keys()].filter((path) => !paths.has(path))));
  await move(job, partial, saved);
}
