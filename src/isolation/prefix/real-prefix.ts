// Under --no-sandbox nothing can put a build's copy of the prefix at its path, so the files themselves move there.
import { accessSync, chmodSync, constants, mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Config, Value } from '../../config/model.js';
import { IN_BOX } from '../../config/sandbox.js';
import { BuildError, codeOf } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { listOf } from '../../events/wording.js';
import { isFolder, lookAt, makeFolder, moveContents, removeFile, removeIfEmpty } from '../../system/files.js';
import { sha256 } from '../../system/hash.js';
import { limitTo } from '../../system/limit.js';
import { realPath, shownPath } from '../../system/paths.js';
import { namesIn } from '../../system/tree.js';
import { lockWorkspace } from '../../workspace/lock.js';

const oneAtATime = limitTo(1);

/** The same for every user and checkout, whatever their TMPDIR. */
const lockFolderOf = (prefix: string): string => `/tmp/buildcreator-prefix-${sha256(realPath(prefix)).slice(0, 16)}`;
/** It is there for as long as the prefix holds our files. */
const markOf = (prefix: string): string => join(lockFolderOf(prefix), 'in-use');

export const lockRealFolder = (job: Job, folder: string): Promise<() => void> =>
  lockWorkspace(job, sharedFolder(lockFolderOf(folder)), 'full --no-sandbox', folder);

/** Throws unless the prefix is free for us, or holds what a run has put there. */
export function checkRealPrefix({ text: prefix, at }: Value): void {
  const refuse = (message: string, hint: string): never => {
    throw new BuildError('prefix-in-use', `--no-sandbox uses the real ${prefix}, but ${message}`, { at, hint });
  };
  // A run that ends meanwhile takes its mark away after its files, and one that starts makes it before them.
  const isOurs = (): boolean => lookAt(markOf(prefix)) !== undefined;
  const names = isOurs() || !isFolder(prefix) ? [] : namesIn(prefix);
  if (names.length > 0 && !isOurs() && lookAt(join(prefix, names[0]!)))
    refuse(`it holds ${listOf(names, 3)}`, 'nothing was changed; empty it, or name another <installPrefix>');
  if (lookAt(prefix) && !isFolder(prefix)) refuse('it is not a folder', 'remove it, or name another <installPrefix>');
  let nearest = prefix;
  while (!lookAt(nearest)) nearest = dirname(nearest);
  try {
    accessSync(nearest, constants.W_OK);
  } catch {
    refuse(`this user cannot write to ${nearest}`, `make it once, with \`sudo install -d -o $USER ${prefix}\``);
  }
}

/** Has the real prefix to itself while `work` runs, with the contents of `copy` in it. They are moved back afterwards. */
export function withRealPrefix<T>(
  job: Job,
  config: Config,
  value: Value,
  copy: string,
  work: () => Promise<T>,
): Promise<T> {
  const prefix = value.text;
  const steady = { ...job, signal: new AbortController().signal };
  return oneAtATime(async () => {
    const unlock = await lockRealFolder(job, prefix);
    const absent: string[] = [];
    try {
      checkRealPrefix(value);
      if (isFolder(prefix) && namesIn(prefix).length > 0) await setAside(steady, config, prefix);
      removeFile(markOf(prefix));
      writeFileSync(markOf(prefix), '', { flag: 'wx' });
      for (let folder = prefix; !lookAt(folder); folder = dirname(folder)) absent.push(folder);
      return await lend(steady, copy, value, work);
    } finally {
      for (const folder of absent) removeIfEmpty(folder);
      unlock();
    }
  });
}

/** The box has no prefix meanwhile, so that after a kill nothing takes an emptied one for the build's. */
async function lend<T>(job: Job, copy: string, { text: prefix, at }: Value, work: () => Promise<T>): Promise<T> {
  const lent = join(dirname(copy), IN_BOX.lent);
  const [mark, real] = [markOf(prefix), realPath(makeFolder(prefix))];
  // The prefix may be a link of the user's. One that a script has made leads to files that are not ours to move.
  const isReplaced = (): boolean => lookAt(prefix)?.isSymbolicLink() === true && realPath(prefix) !== real;
  renameSync(copy, lent);
  let result: T;
  try {
    await moveContents(job, lent, prefix);
    result = await work();
  } finally {
    if (isReplaced() || lookAt(prefix)?.isFile()) removeFile(prefix);
    else {
      if (isFolder(prefix)) await moveContents(job, prefix, makeFolder(lent));
      renameSync(makeFolder(lent), copy);
    }
    removeFile(mark);
  }
  if (lookAt(copy)) return result;
  throw new BuildError('sandbox-damaged', `a script has replaced the prefix ${prefix}`, {
    at,
    hint: 'leave that folder in place, and change only what it holds',
  });
}

function sharedFolder(folder: string): string {
  try {
    mkdirSync(folder);
    chmodSync(folder, 0o777);
  } catch (error) {
    if (codeOf(error) !== 'EEXIST') throw error;
  }
  if (lookAt(folder)?.isDirectory()) return folder;
  throw new BuildError('prefix-in-use', `${folder} should be the folder that locks the prefix`, { hint: 'remove it' });
}

async function setAside(job: Job, { root, cwd }: Config, prefix: string): Promise<void> {
  const first = join(root, 'set-aside', 'prefix');
  let target = first;
  for (let number = 2; lookAt(target); number++) target = `${first}~${number}`;
  await moveContents(job, prefix, makeFolder(target));
  job.warn({
    code: 'moved-aside',
    message: `a killed run left files in ${prefix}, which have been moved to ${shownPath(cwd, target)}`,
  });
}
