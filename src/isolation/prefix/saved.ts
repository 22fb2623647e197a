// A release script that runs again starts from the prefix that the build script left, not from what it did itself.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Build } from '../../config/model.js';
import type { Task } from '../../config/tasks.js';
import type { Job } from '../../events/job.js';
import { isFile, lookAt, move, writeWhole } from '../../system/files.js';
import { placeEntries } from '../../system/place.js';
import { modeOf, scan, type Entry } from '../../system/tree.js';
import type { LockedProject } from '../../workspace/project.js';
import type { Workspace } from '../../workspace/workspace.js';
import type { Wanted } from './assemble.js';
import { placePrefix, prefixInBox, surveyPrefix, takeBackPrefix } from './copies.js';
import { foldersFirst, isAlike, prefixUnder } from './layers.js';

/** The second is written last. */
const [FILES, GONE] = ['files', 'gone.json'];

export const hasSavedPrefix = (workspace: Workspace, { name }: Build): boolean =>
  isFile(join(workspace.savedPrefix(name), GONE));

/** Before a build's last task: saves what the earlier one has changed, or else puts the prefix back to that. */
export async function rewindPrefix(job: Job, project: LockedProject, { build, script }: Task): Promise<void> {
  const { workspace } = project;
  if (hasSavedPrefix(workspace, build)) await putBack(workspace, build);
  else if (script && lookAt(prefixInBox(workspace, build.name))?.isDirectory()) await save(job, project, build);
}

async function putBack(workspace: Workspace, build: Build): Promise<void> {
  const saved = workspace.savedPrefix(build.name);
  const wanted = new Map<string, Wanted>(await prefixUnder(workspace, build));
  for (const path of JSON.parse(readFileSync(join(saved, GONE), 'utf8')) as string[]) wanted.delete(path);
  for (const entry of scan(join(saved, FILES))) wanted.set(entry.path, { entry, mode: modeOf(entry) });
  await takeBackPrefix(workspace, build.name);
  const inOrder = [...wanted.values()].sort((a, b) => foldersFirst(a.entry.path, b.entry.path));
  await placePrefix(workspace, build, inOrder, prefixInBox(workspace, build.name), true);
}

async function save(job: Job, { workspace, scratch }: LockedProject, build: Build): Promise<void> {
  const [saved, partial] = [workspace.savedPrefix(build.name), scratch.folder()];
  const { entries: all, missing, under } = await surveyPrefix(workspace, build);
  const entries = all.filter(({ kind }) => kind !== 'special');
  // Each name of a file that has several is saved, so that they are one file again.
  const isAsUnder = async (entry: Entry): Promise<boolean> => {
    const was = under.get(entry.path)?.entry;
    return entry.kind !== 'folder' && entry.stats.nlink === 1 && was?.stats.nlink === 1 && isAlike(was, entry);
  };
  const changed: Entry[] = [];
  for (const entry of entries) if (!(await isAsUnder(entry))) changed.push(entry);
  await placeEntries(changed, partial, modeOf, { keepsHardLinks: true });
  await scratch.discard(join(saved, FILES));
  await move(job, partial, join(saved, FILES));
  const gone = [...missing, ...all.flatMap(({ kind, path }) => (kind === 'special' ? path : []))];
  writeWhole(join(saved, GONE), JSON.stringify(gone));
}
