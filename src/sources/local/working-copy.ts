import { chmodSync, copyFileSync, rmSync } from 'node:fs';
import { basename, dirname, isAbsolute, join, resolve } from 'node:path';
import { BuildError } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { withoutUserInfo } from '../../events/secrets.js';
import { copyInto, isFile, isFolder, lookAt, makeFolder, makeWritable, removeTrees } from '../../system/files.js';
import { digestOf, hashTree } from '../../system/hash.js';
import { isInside, realPath } from '../../system/paths.js';
import { findProgram } from '../../system/process.js';
import { readIfThere } from '../../system/stored.js';
import { entryAt, namesIn, scan, type Entry } from '../../system/tree.js';

/** A `.git` or `.svn` among the files of a local source. */
export interface WorkingCopy {
  /** Of the `.git` or `.svn`, in the copy. */
  readonly path: string;
  /** Where the user has it. */
  readonly file: string;
}

/** A `git worktree` has HEAD and an index in a folder of its own, and shares the rest with other working copies. */
interface GitFolders {
  readonly own: string;
  readonly shared: string;
}

const SHARED = ['objects', 'refs', 'packed-refs', 'reftable', 'shallow', 'config', 'info', 'hooks', 'lfs'];
const OWN = /^(index|sharedindex\.\w+|config\.worktree)$/;
const STATE = ['HEAD', 'index', 'config.worktree', 'refs', 'packed-refs', 'reftable', 'shallow', 'config', 'info'];
const RULES = ['shallow', 'info/exclude', 'info/attributes', 'info/grafts'];

/** Settings that say where the repository lies or how its owner logs in. They differ between equal checkouts. */
const OF_THE_PLACE =
  /^(core\.(worktree|bare|sshcommand)|extensions\.worktreeconfig|(credential|http|lfs|include|includeif)\..*)(\n|$)/;

const pointerIn = (file: string): string | undefined =>
  isFile(file) ? /^gitdir: (.+)/.exec(readIfThere(file) ?? '')?.[1]?.trim() : undefined;

function gitFoldersOf({ file }: WorkingCopy): GitFolders | undefined {
  const own = realPath(resolve(dirname(file), pointerIn(file) ?? file));
  if (basename(file) !== '.git' || !isFile(join(own, 'HEAD'))) return undefined;
  return { own, shared: resolve(own, readIfThere(join(own, 'commondir'))?.trim() ?? '.') };
}

/** The files that change whenever the state of a working copy does. */
export function stateFilesOf(copy: WorkingCopy): Entry[] {
  const git = gitFoldersOf(copy);
  const places = git
    ? [...new Set([git.own, git.shared])].flatMap((folder) => STATE.map((name) => ({ folder, name })))
    : [{ folder: copy.file, name: 'wc.db' }];
  return places.flatMap(({ folder, name }) => {
    const [file, path] = [join(folder, name), `${copy.path}/${name}`];
    if (!isFolder(file)) return isFile(file) ? [entryAt(file, path, true)] : [];
    return scan(file).flatMap((entry) => (entry.kind === 'folder' ? [] : { ...entry, path: `${path}/${entry.path}` }));
  });
}

/** A digest of what git or svn would tell a script. git is asked, since its files also hold inode numbers and times. */
export async function stateOf(job: Job, copy: WorkingCopy): Promise<string> {
  const git = gitFoldersOf(copy);
  const byFiles = (): Promise<string> => hashTree(stateFilesOf(copy), 'executable');
  if (!git || !findProgram('git')) return byFiles();
  const [{ localGit }, { refsOf }] = await Promise.all([import('../git/client.js'), import('../git/state.js')]);
  const client = localGit(job, dirname(copy.file), copy.path);
  try {
    const [refs, head, index, settings] = await Promise.all([
      refsOf(client),
      client.local('symbolic-ref', '--quiet', 'HEAD').catch(() => client.local('rev-parse', 'HEAD')),
      client.items(['ls-files', '--stage', '-v', '-z']),
      client.items(['config', '--local', '--list', '-z']),
    ]);
    const rules = RULES.map((name) => readIfThere(join(git.shared, name))?.replace(/^#.*\n/gm, '') ?? '');
    const counted = settings.filter((setting) => !OF_THE_PLACE.test(setting)).map(withoutUserInfo);
    return digestOf([copy.path, refs, head, index, counted, rules]);
  } catch (error) {
    // A repository that git cannot read may be a test's fixture.
    if (error instanceof BuildError) return byFiles();
    throw error;
  }
}

/**
 * Cuts every tie between a copied `.git` and the user's repository. `top` is the copy of the whole source, in which
 * those nearer the top have been done.
 */
export async function makeIndependent(job: Job, copy: WorkingCopy, top: string): Promise<void> {
  const place = join(top, copy.path);
  const git = gitFoldersOf(copy);
  const pointer = pointerIn(copy.file);
  if (!git) {
    // It leads nowhere now, but might from the workspace.
    if (pointer !== undefined && basename(place) === '.git') await removeTrees(job, [place]);
    return;
  }
  // An ordinary submodule points into the .git of the repository above it, which has been copied too.
  const copied = pointer === undefined || isAbsolute(pointer) ? place : resolve(dirname(place), pointer);
  const isWhole =
    git.own === git.shared &&
    isInside(realPath(top), realPath(copied)) &&
    lookAt(copied)?.isDirectory() &&
    [...SHARED, 'HEAD', 'index', 'logs', 'config.worktree'].every(
      (name) => !lookAt(join(copied, name))?.isSymbolicLink(),
    );
  const gitFolder = isWhole ? copied : place;
  if (!isWhole) {
    makeWritable(dirname(place));
    await removeTrees(job, [place]);
    const own = namesIn(git.own).filter((name) => OWN.test(name));
    const parts = [
      ...[...SHARED, 'HEAD'].map((name) => join(git.shared, name)),
      ...own.map((name) => join(git.own, name)),
    ];
    await copyInto(
      job,
      parts.filter((part) => isFile(part) || isFolder(part)),
      makeFolder(place),
      true,
    );
    const sparse = join(git.own, 'info/sparse-checkout');
    if (isFile(sparse)) copyFileSync(sparse, join(makeFolder(join(place, 'info')), basename(sparse)));
  }
  makeWritable(gitFolder);
  // Through these, `git worktree remove` would reach the user's other working copies.
  if (lookAt(join(gitFolder, 'worktrees'))) await removeTrees(job, [join(gitFolder, 'worktrees')]);
  if (findProgram('git')) await settle(job, copy, git, { workTree: dirname(place), gitFolder });
}

/** Points the settings and HEAD of a copied repository at the copy's own files. */
async function settle(
  job: Job,
  copy: WorkingCopy,
  git: GitFolders,
  { workTree, gitFolder }: { workTree: string; gitFolder: string },
): Promise<void> {
  const [{ localGit }, { keepCleanWhenCopied }] = await Promise.all([
    import('../git/client.js'),
    import('../git/state.js'),
  ]);
  // Outside any repository, since git would first enter the folder that core.worktree names.
  const outside = localGit(job, '/', copy.path);
  for (const file of ['config', 'config.worktree'].map((name) => join(gitFolder, name)).filter(isFile)) {
    chmodSync(file, lookAt(file)!.mode | 0o200);
    const text = readIfThere(file)!;
    if (/^\s*worktree\s*=/im.test(text)) await outside.local('config', '--file', file, '--unset-all', 'core.worktree');
    if (git.own !== git.shared) await outside.local('config', '--file', file, 'core.bare', 'false');
  }
  if (git.own !== git.shared) {
    const [user, ours] = [localGit(job, dirname(copy.file), copy.path), localGit(job, workTree, copy.path)];
    const branch = await user.local('symbolic-ref', '--quiet', 'HEAD').catch(() => undefined);
    if (branch) await ours.local('symbolic-ref', 'HEAD', branch);
    else await ours.local('update-ref', '--no-deref', 'HEAD', await user.local('rev-parse', 'HEAD'));
  }
  rmSync(join(gitFolder, 'index.lock'), { force: true });
  if (isFile(join(gitFolder, 'config'))) keepCleanWhenCopied(gitFolder);
}
