import { rmSync } from 'node:fs';
import { join } from 'node:path';
import type { Config } from '../config/model.js';
import { BuildError, messageOf } from '../events/error.js';
import type { Job } from '../events/job.js';
import { isLocal } from '../sources/fetch.js';
import { isFolder, lookAt, removeIfEmpty, writeWhole } from '../system/files.js';
import { isInside, realPath, shownPath } from '../system/paths.js';
import { endProcesses, processInfo } from '../system/process-table.js';
import { jsonText } from '../system/stored.js';
import { namesIn } from '../system/tree.js';
import { lockWorkspace } from './lock.js';
import { Scratch } from './scratch.js';
import { Workspace, WORKSPACE_FORMAT } from './workspace.js';

/** The folders that the original made too. */
const ORIGINAL = ['src', 'patch', 'build', 'release'];

/** For reading only: takes no lock, and makes nothing. */
export function viewWorkspace(config: Config): Workspace {
  const workspace = new Workspace(config.root);
  workspace.isMarked();
  return workspace;
}

/** Has the workspace to itself while `work` runs. If the job is aborted, every process of the run ends before that does. */
export async function inWorkspace<T>(
  config: Config,
  job: Job,
  target: string,
  work: (workspace: Workspace, scratch: Scratch) => Promise<T>,
): Promise<T> {
  const workspace = new Workspace(config.root);
  refuseOthersFiles(config, workspace);
  const locks = join(workspace.own, 'lock');
  const unlock = await lockWorkspace(job, locks, target);
  try {
    if (!workspace.isMarked()) writeWhole(workspace.marker, jsonText({ formatVersion: WORKSPACE_FORMAT.version }));
    return await withScratch(job, join(workspace.own, 'tmp'), (scratch) => work(workspace, scratch)).finally(() =>
      noteWhatIsLeft(job, workspace),
    );
  } finally {
    unlock();
    // After a distclean nothing of ours is left.
    if (!lookAt(workspace.marker)) for (const folder of [locks, workspace.own, workspace.root]) removeIfEmpty(folder);
  }
}

/** A failure here must not hide how the run went. The next run copes as it does after a kill. */
function noteWhatIsLeft(job: Job, workspace: Workspace): void {
  try {
    workspace.trees.handBack();
  } catch (error) {
    job.warn({ code: 'housekeeping', message: messageOf(error) });
  }
  removeIfEmpty(join(workspace.own, 'tmp'));
}

export async function withScratch<T>(job: Job, folder: string, work: (scratch: Scratch) => Promise<T>): Promise<T> {
  const scratch = new Scratch(folder, { ...job, signal: new AbortController().signal });
  let ending: Promise<unknown> = Promise.resolve();
  const end = (): void => {
    ending = processInfo(process.pid).then((self) => endProcesses(job.runId, self?.session ?? 0, 'gently'));
  };
  job.signal.addEventListener('abort', end);
  try {
    return await work(scratch);
  } finally {
    job.signal.removeEventListener('abort', end);
    await ending;
    await scratch.close();
  }
}

/** We delete inside the workspace, so it must not be a folder in which someone keeps their own work. */
function refuseOthersFiles(config: Config, workspace: Workspace): void {
  const { root, cwd } = config;
  const locations = [...config.sources, ...config.patchSets];
  const ours = [...ORIGINAL, 'previous', 'isolated', '.buildcreator'].map((name) => realPath(join(root, name)));
  for (const location of locations.filter(isLocal)) {
    const path = realPath(location.addresses[0].url);
    if (location.bundled || (path !== realPath(root) && !ours.some((folder) => isInside(folder, path)))) continue;
    throw new BuildError('bad-root', `${location.definition.url} lies in the workspace, where it would be deleted`, {
      at: location.urlAt,
      hint: 'move it out, or name another <root>',
    });
  }
  if (workspace.isMarked() || !isFolder(root)) return;
  const visible = (folder: string): string[] =>
    isFolder(folder) ? namesIn(folder).filter((name) => !name.startsWith('.')) : [];
  const holdsFoldersOnly = (name: string): boolean =>
    visible(join(root, name)).every((each) => isFolder(join(root, name, each)));
  const names = visible(root);
  // The original made nothing but a folder for each name inside these.
  const isOriginals =
    (!config.scope.variables.has('root') || names.every((name) => ORIGINAL.includes(name))) &&
    ORIGINAL.every(holdsFoldersOnly);
  if (isOriginals && !lookAt(join(root, '.git'))) return;
  const taken = [
    ...locations.map((location) => workspace.pristine(location)),
    ...config.sources.flatMap(({ name }) => [workspace.tree(name), workspace.previous(name)]),
    ...config.builds.flatMap(({ name }) => [workspace.release(name), join(root, 'isolated', name)]),
  ].find((path) => lookAt(path));
  if (!taken) return;
  throw new BuildError(
    'bad-root',
    `${shownPath(cwd, taken)} would be replaced, but ${shownPath(cwd, root)} is not a workspace that buildcreator made`,
    {
      at: config.rootAt,
      hint: 'name an empty or new folder in <environment><root>, or move that folder away',
    },
  );
}

/** For distclean, once all that the records vouch for is gone. */
export function unmark(workspace: Workspace): void {
  for (const name of namesIn(workspace.own).filter((each) => each !== 'lock' && each !== 'tmp'))
    rmSync(join(workspace.own, name), { recursive: true, force: true });
}
