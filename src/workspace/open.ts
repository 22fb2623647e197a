import { rmSync } from 'node:fs';
import { join } from 'node:path';
import type { Config } from '../config/model.js';
import { BuildError, messageOf } from '../events/error.js';
import type { Job } from '../events/job.js';
import { lookAt, makeWritable, quietly, removeIfEmpty } from '../system/files.js';
import { interruptibly } from '../system/interrupt.js';
import { shownPath } from '../system/paths.js';
import { endMarked } from '../system/process-table.js';
import { namesIn } from '../system/tree.js';
import { lockWorkspace } from './lock.js';
import { noteWhatWasMade, refuseSourcesInside, takeOwnership, TOP_FOLDERS } from './ownership.js';
import { Scratch } from './scratch.js';
import { Workspace } from './workspace.js';

/** For reading only: takes no lock, and makes nothing. */
export function viewWorkspace(config: Config): Workspace {
  const workspace = new Workspace(config.root);
  workspace.isMarked();
  reopenFolders(workspace);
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
  refuseSourcesInside(config);
  const tmp = join(workspace.own, 'tmp');
  const link = [workspace.own, tmp].find((path) => lookAt(path)?.isSymbolicLink());
  if (link) {
    const message = `${shownPath(config.cwd, link)} is a link, and buildcreator would delete files in the folder it leads to`;
    throw new BuildError('bad-root', message, { at: config.rootAt, hint: 'remove the link' });
  }
  const locks = join(workspace.own, 'lock');
  const unlock = await lockWorkspace(job, locks, target);
  try {
    reopenFolders(workspace);
    await takeOwnership(job, config, workspace);
    return await withScratch(job, tmp, (scratch) => work(workspace, scratch), true).finally(() =>
      noteWhatIsLeft(job, workspace),
    );
  } finally {
    unlock();
    // After a distclean nothing of ours is left.
    if (!lookAt(workspace.marker)) for (const folder of [locks, workspace.own, workspace.root]) removeIfEmpty(folder);
  }
}

/** A script may have closed these to their owner, in a run that was then killed. */
function reopenFolders(workspace: Workspace): void {
  for (const top of lookAt(workspace.marker) ? TOP_FOLDERS : []) quietly(() => makeWritable(join(workspace.root, top)));
  for (const name of quietly(() => namesIn(join(workspace.root, 'isolated'))) ?? [])
    if (lookAt(workspace.marker)) quietly(() => makeWritable(workspace.isolated(name)));
}

/** A failure here must not hide how the run went. The next run copes as it does after a kill. */
function noteWhatIsLeft(job: Job, workspace: Workspace): void {
  try {
    if (lookAt(workspace.marker)) noteWhatWasMade(workspace);
    workspace.trees.handBack();
  } catch (error) {
    job.warn({ code: 'housekeeping', message: messageOf(error) });
  }
  removeIfEmpty(join(workspace.own, 'tmp'));
}

/** `isSweptLater`: the next run removes what an interrupted one has left in the folder. */
export async function withScratch<T>(
  job: Job,
  folder: string,
  work: (scratch: Scratch) => Promise<T>,
  isSweptLater = false,
): Promise<T> {
  const scratch = new Scratch(folder, { ...job, signal: new AbortController().signal });
  let ending: Promise<unknown> = Promise.resolve();
  const end = (): void => {
    ending = endMarked(job.runId, 'gently');
  };
  job.signal.addEventListener('abort', end);
  try {
    return await interruptibly(job.signal, () => work(scratch));
  } finally {
    job.signal.removeEventListener('abort', end);
    await ending;
    await scratch.close(isSweptLater ? job.signal : undefined);
  }
}

/** For distclean, once every folder that a state file describes is gone. */
export function unmark(workspace: Workspace): void {
  for (const name of namesIn(workspace.own).filter((each) => each !== 'lock' && each !== 'tmp'))
    rmSync(join(workspace.own, name), { recursive: true, force: true });
}
